"""Lags and coefficients from waveforms.

For differential times, start at `sensor_pairs.measure`: it takes a `sensor_task`, has `window_reader` and
`long_windows` cut windows as `window_plan` says, and `pearson` correlates them, with `dot_products` as its inner loop.
`consistency` checks lags against each other. For detection, start at `template_scan.scan_chunk`, which looks for peaks
in the stacks of `matched_filter`.
"""

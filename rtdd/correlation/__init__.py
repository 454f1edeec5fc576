"""Lags and coefficients from waveforms.

For differential times, start at `sensor_pairs.measure`: it cuts windows as `window_plan` says, and `pearson` correlates
them, with `dot_products` as its inner loop. For detection, start at `template_scan.scan_chunk`, which looks for peaks
in the stacks of `matched_filter`.
"""

"""Where waveforms come from, and how they are made ready for correlation.

Start at `traces`, which has the `Source` interface with its request and its answer. `sources.open_source` chooses among
the sources of `local` and `remote`, which decode by `miniseed`, and may put `cache` in front. `components` makes
filtered windows about picks, and `continuous` long stretches for detection; both use `filters`.
"""

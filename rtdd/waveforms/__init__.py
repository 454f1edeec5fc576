"""Where waveforms come from, and how they are made ready for correlation.

Start at `traces`, which has the `Source` interface with its request and its answer. `sources.open_source` chooses among
the sources of `local`, `dataselect` and `seedlink`, and may put `cache` in front. They decode by `miniseed`, and the
services share `remote`. `matching` decides which channels belong to a pick. `components` makes filtered windows about
picks, and `continuous` long stretches for detection; both use `damage`, `interpolation` and `filters`.
"""

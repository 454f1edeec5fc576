"""Catalogs in tables with a header: rtdd's own, those of GaMMA, ADLoc and PyOcto, and any that `--columns` describes.

They are text, Parquet or DataFrames. `layouts` says what a table holds, from its header. `catalog` joins tables of
`events`, `picks` and `stations`, whose cells are read by `values`. `projection` finds latitudes for local coordinates.
"""

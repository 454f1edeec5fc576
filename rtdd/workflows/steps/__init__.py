"""The steps of relocating a catalog. `workflows.relocate` calls them in order, so start there.

`records` holds what each step hands to the next. The order is `select`, `starts`, `pair`, `correlate`, `cluster`,
`invert` and `judge`. `files` reads before them and writes after them, and `resuming` saves their work for `--resume`.
`invert` runs the `iterations` here, or `tiled` on Dask.
"""

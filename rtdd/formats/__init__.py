"""Reading and writing files. A format's quirks stop in its own module.

Start with `registry`, the table of catalog formats. `readers` and `writers` say what a format provides, `joining` makes
one catalog of several files, and `csv_files` is a short example of a format.
`folders` finds a catalog among other files, and `readings` has what the readers of picks share.

Each program has a folder or a module of its own, but for those whose files are `tables` with a header. `models` has
the velocity models, and `text` the parsers that all share. Every file is written through `output`.
`results` reads a run's own files back.
"""

"""Reading and writing files. A format's quirks stop in its own module.

Start with `registry`, the table of catalog formats. `readers` and `writers` say what a format provides, `joining` makes
one catalog of several files, and `csv_files` is a short example of a format.

`scrtdd`, `hypodd`, `locators` and `xml` hold the formats of other programs, `models` the velocity models, and `text`
the parsers that they share. Every file is written through `output`. `results` reads a run's own files back.
"""

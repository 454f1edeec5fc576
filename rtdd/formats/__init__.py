"""One module for each file format. A format's quirks stop here."""

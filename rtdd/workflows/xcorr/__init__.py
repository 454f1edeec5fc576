"""Cross-correlating a catalog's pairs of picks.

Start at `correlator.Correlator.run`. It divides the work by `sensors`, reuses earlier runs' files, has
`rtdd.correlation` measure the rest, and returns the record in `measurements`. `windows` reads the same waveform windows
without correlating them.
"""

"""Cross-correlating a catalog's pairs of picks.

Start at `correlator.Correlator.run`. It divides the work by `sensors`, reuses earlier runs' files, has
`rtdd.correlation` measure the rest, and returns the record in `measurements`. `windows` reads the same waveform windows
without correlating them. `station_names` tells the matching what the catalog and the channel map say. `lag_checks`
rejects skipped cycles, and `station_table` and `gallery` keep what shows a user why.
"""

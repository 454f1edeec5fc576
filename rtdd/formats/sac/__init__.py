"""SAC files with origins and picks in their headers. The samples are never read.

The headers do not say which times were picked and which predicted, what an unlabelled time is, or the unit of the
depth. Each of these is settled for the whole catalog, by a test against the data, and the log says how.

`headers` decodes the files, `markers` finds the picks among their times, and `catalog` gathers them into events.
"""

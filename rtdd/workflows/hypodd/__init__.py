"""The programs of the hypoDD package, on the common engine.

Start with `run`, which is hypoDD itself: `selection` chooses its data, `cluster` relocates one cluster,
`iteration_table` prints its progress, and `synthetics` is IDAT 0. `ph2dt` and `converters` are the other programs, and
`transcript` is the screen and the log of hypoDD and ph2dt.
"""

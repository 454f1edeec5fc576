"""The synthetic sequence behind `rtdd demo` and the benchmarks.

Start with `sequence`, which makes events with known locations and their picks. `seismograms` gives them waveforms,
`files` writes all of it as a user's inputs, and `scoring` measures a result against the truth.
"""

"""Whole jobs: the only place that joins files, settings and the engine.

Start with `relocate`, which reads as the method, and follow it into `steps`. `inputs` reads what the user named,
`xcorr` correlates waveforms, and `results` judges and writes the outcome. `single_event`, `detection`, `hypodd`,
`convert` and `demo` are the other jobs.
"""

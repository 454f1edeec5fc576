"""`rtdd check`: what a catalog holds and what is wrong with it, without relocating.

`run` makes the report, a list of `section`s. `contents` and `events` count and list. `sample` chooses the picks for
`wadati` and for `stations`, which words what `curves`, `stretches` and `causes` find. `waveforms` looks for each
station's windows.
"""

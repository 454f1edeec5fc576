"""The travel-time grids of NonLinLoc: a header and a buffer for each station and phase.

Start with `model`, which gives each station its grid. `files` finds and checks the grids, `projections` takes a place
to a grid's axes, and `interpolation` gives the time there.
"""

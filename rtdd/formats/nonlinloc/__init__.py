"""NonLinLoc's files.

`catalog` reads a run's folder: it takes the events from `hyp`, and the stations from `stations` or from the phase
lines, through the projection in `transforms`. `observations` writes a catalog, and `solved_model` a solved model.
"""

"""The travel-time grids of NonLinLoc: a header and a buffer for each station and phase."""

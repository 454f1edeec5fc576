"""Finding missed events by matched filtering.

Start at `run.detect`. It chooses `sensors`, cuts `templates` about a catalog's picks, scans continuous data with
`rtdd.correlation`, and has `events` turn the peaks into a catalog with differential times.
"""

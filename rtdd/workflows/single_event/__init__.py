"""Relocating new events one at a time, against a reference catalog that does not move.

Start with `routing.relocate`, which finds each event's profile and gathers the results. `reference` relocates one
event: it matches its picks, chooses neighbours, correlates and solves.
"""

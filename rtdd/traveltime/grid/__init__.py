"""A 3-D grid of velocities, and two ways to trace rays through it.

Start with `model`, the grid. `least_time` is the accurate tracer. `pseudo_bending`, with its inner loop in
`bending_sweep`, is the one that gives hypoDD's answers.
"""

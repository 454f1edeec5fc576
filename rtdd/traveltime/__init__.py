"""Travel times and their derivatives, for each kind of velocity model.

Start with `interface`, which every model follows, and `homogeneous`, the shortest model. `layered` has flat layers,
`gradients` velocities that are linear in depth, `taup` a whole Earth, and `grid` a 3-D grid of velocities. `locsat` and
`nonlinloc` interpolate the tables of those programs. `by_station` and `ellipsoid` adapt a model to hypoDD's
ways.
"""

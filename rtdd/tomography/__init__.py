"""Solving for the velocity model together with the hypocentres.

The method follows Thurber (1983), Kissling and others (1994), and Zhang and Thurber (2003). Start with `solve`, and
then `stages`, which tries ever richer models on held-out data. `subset` chooses the events, `mesh` the nodes, and
`prior` says what is assumed of the velocities. `rays` gives the derivatives, `misfit` weighs the residuals, and `joint`
solves for one step. `appraisal` says how far the result can be trusted.
"""

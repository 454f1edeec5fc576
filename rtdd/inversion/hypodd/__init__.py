"""The inversion as hypoDD does it (Waldhauser and Ellsworth, 2000), on the common engine.

Start with `schedule`, its order of iterations. `weights` has its weighting, `damped_lsqr` its solver, and
`predicted_fit` the residuals and errors that it reports.
"""

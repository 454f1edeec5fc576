"""The double-difference system, its weights and solvers, and the loop that relocates with them.

Start with `loop`, which repeats the steps of `engine` under a `policy`. `system` is the structure of the equations,
`forward` computes residuals, and `normal_equations` sums the matrix that `solvers` invert. `weighting` holds the
policies, `uncertainty` the errors, `preparation` the mending of rough input, and `hypodd` the ways of that program.
`passes` divides the equations among threads, and `tiles` and `team` divide them among machines.
"""

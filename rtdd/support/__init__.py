"""Plumbing that every layer uses, and that knows nothing of earthquakes.

Start at `errors` and `arrays`, whose names are met everywhere. `jit` compiles kernels, `parallel` runs them on threads,
and `dask_cluster` and `lockstep` on other machines. `text` decodes users' files, `cache` keeps what can be made again,
`memory` refuses work that cannot fit, `shelf` keeps idle arrays on disk, `progress` reports on long work, and
`resources` finds the shipped files.
"""

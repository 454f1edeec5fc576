"""The programs of the hypoDD package as functions: `ph2dt`, and `hypodd` with its `hypodd_result`."""

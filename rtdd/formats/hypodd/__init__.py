"""The files of hypoDD and ph2dt."""

"""The files of hypoDD and ph2dt (Waldhauser, 2001), with the field names of their guides.

Start with `phases`, the picks. `events`, `stations` and `dtimes` are the other data, `control` and `models` the
settings, and `results` the outputs. `maps` keeps the ids and codes that these files have no room for.
"""

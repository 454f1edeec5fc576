"""Travel times in a spherical Earth, by the τ-p method.

`earth_models` reads the velocities, `ray_tables` tabulates a fan of rays through them, and `first_arrival` finds the
earliest between two depths. Start with `model`, which joins these.
"""

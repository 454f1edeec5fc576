"""Files of velocity models, with a module for each program.

`layers` reads rtdd's own table of layers, and checks the layers of other formats too. `profiles` has what the readers
of other programs' 1-D models share. hypoDD's layers and simul2000's grid are in `rtdd.formats.hypodd.models`.
"""

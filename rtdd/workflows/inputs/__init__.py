"""From what the user named to the data of a run.

Start with `sources`, which finds a catalog's files and has `formats.registry` read them. `bulletins` does the same for
XML, ObsPy's objects and databases, whose origins and stations may be in several places. `dt_cc` reads correlation
times, and `models` loads the velocity model.
"""

"""The settings, and the SeisComP configuration files that hold them.

Start with `settings`, which defines every key with its type, default and description. `loader.load` works out the
settings in force from a profile's name, the configuration files and the overrides. It reads the files with `cfg`, and
converts their text with `keys`. `model_names` recognises the kind of a velocity model from its name or path, and
`printing` writes settings back as a profile, or as the tables of the manual.
"""

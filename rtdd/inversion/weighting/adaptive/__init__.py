"""The default profile's weighting, which estimates from the data what other programs leave to the user.

Start with `policy`. `constants` holds every number that is not estimated, and docs/method.md gives the statistics.
"""

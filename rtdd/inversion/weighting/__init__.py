"""The weighting schemes. Start with `schemes`, their table.

`biweight` is scrtdd's, and short enough to copy for a new one. `adaptive` is the default profile's. Each implements
`inversion.policy`.
"""

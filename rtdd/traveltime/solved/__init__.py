"""A velocity model that rtdd has solved for. Start with `model`; `lookup` makes its travel times fast."""

"""The default profile's weighting, which estimates from the data what other programs leave to the user.

Start with `policy`. Each round compares picks with the neighbours' (`neighbourhood`), fits each event alone
(`event_fit`), and revises the noise of the picks, the correlation times and the starts (`pick_noise`,
`correlation_noise`, `start_prior`, all built on `noise`). `constants` holds every number that is not estimated, and
docs/method.md gives the statistics.
"""

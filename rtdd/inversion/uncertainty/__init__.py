"""Location errors. Start with `sandwich`, which takes them from each event's own residuals.

`resampling` has the bootstrap and the jackknife. The adaptive weighting derives its own errors, in
`weighting.adaptive.event_fit`.
"""

"""Which events are paired, on which picks, and the clusters that they form.

Start with `neighbours`, which pairs a catalog by scrtdd's rules. `single_event` applies those to one new event, and
`ph2dt` has hypoDD's rules instead. All find near events with the kernels of `search`, in the index of `tree`.
`clusters` groups the events that pairs join.
"""

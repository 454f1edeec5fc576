"""The real-time service, which relocates each new event against a reference catalog.

Start at `launch.serve`. An event comes from one of the `feeds` or by HTTP. `intake` makes an `event_version` of it, and
`revisions` decides what that changes in the `store`. The `worker` relocates it, the `deliveries` hand its solution on,
and `web` shows it. These `parts` meet only in the store, so a kill loses nothing. What fails goes to `set_aside`.
`reference_update` makes a new version of the reference, which the service calls an edition.
"""

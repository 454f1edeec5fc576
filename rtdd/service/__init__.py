"""The real-time service, which relocates each new event against a reference catalog.

Start at `launch.serve`. An event comes from one of the `feeds` or by HTTP, and `intake` puts it into the `store`. The
`worker` relocates it, the `deliveries` hand its solution on, and `web` shows it. The parts meet only in the store, so a
kill loses nothing. `reference_update` makes a new version of the reference, which the service calls an edition.
"""

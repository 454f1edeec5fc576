"""A client of scmaster, SeisComP's message broker, which needs nothing of SeisComP itself.

Start at `connection`, which exchanges `frames` with the broker at an `address`. `bodies` reads and writes what the
frames carry, as XML or through `archive`, SeisComP's binary format. `notebook` puts notifiers together into events.
"""

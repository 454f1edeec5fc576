"""The service over HTTP. Start at `routes`.

`pages` makes the HTML, `fdsnws_event` answers catalog queries, and `gauges` has the metrics.
"""

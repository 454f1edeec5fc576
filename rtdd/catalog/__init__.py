"""The data that every step shares: events, stations, picks and differential times, as tables of columns.

Start with `tables`, which defines the `Catalog` from the column types of `columns` and from `stations`. `arrivals`
picks out what a relocation can use, and `links` pairs those arrivals into equations. `differential_times` and
`correlation_outcomes` bring cross-correlation into them. `assembly`, `from_bulletin`, `inventory` and `plausibility`
build and check a catalog, and `observatory` holds events in the shape that SeisComP and QuakeML give them.
"""

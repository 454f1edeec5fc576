"""Events as an observatory keeps them, with public ids and several origins each.

Start with `bulletin`, the tables that SCML, QuakeML and a database are read into. `origin_selection` chooses among an
event's origins. `provenance` is what a catalog remembers of its bulletin, so that new origins can be written back to
it. `catalog.from_bulletin` makes that catalog.
"""

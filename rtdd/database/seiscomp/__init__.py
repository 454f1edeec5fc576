"""A SeisComP database on SQLite, MySQL, MariaDB or PostgreSQL, through SQLAlchemy.

Start with `observatory`. `reading` fetches the few columns that a relocation needs, and `objects` fetches whole events
for XML output and stores new origins. `changes` finds the events that have changed, for the service.
"""

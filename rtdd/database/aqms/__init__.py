"""The PostgreSQL database of AQMS, which runs the regional networks of the United States.

Start at `observatory`. `reading` selects rows under SCML's names, `objects` makes whole events of them, `writing`
stores a solution, and `changes` finds what is new, for the service.
"""

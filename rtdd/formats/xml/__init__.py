"""SCML, QuakeML and StationXML.

A file is read twice. First `stream` draws out the few columns that `scml`, `quakeml` or `stations` asks for, and
`bulletin_columns` makes tables of them. For XML output, `documents` streams the file again and adds the new origins, so
whole events are never all in memory. Start with `scml`.

`model` lists SCML's fields and drives the `translation` to and from QuakeML. `from_tables` and `markup` write XML for a
catalog that did not come from it, and `whole_events` gathers each event's scattered objects.
"""

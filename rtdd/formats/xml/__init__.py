"""SCML, QuakeML and StationXML."""

"""Observatories' databases, with a folder for each schema. `seiscomp` reads and writes SeisComP's."""

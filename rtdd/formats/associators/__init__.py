"""The files of associators that are not tables with a header, with a module for each program.

GaMMA, ADLoc and PyOcto write tables, which `formats.tables` reads.
"""

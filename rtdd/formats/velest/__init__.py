"""VELEST (Kissling and others, 1994): events and picks in `.cnv` files, and the stations of `.sta` files.

`cnv` and `stations` read the files, `catalog` chooses among them and joins them, and `export` writes them.
"""

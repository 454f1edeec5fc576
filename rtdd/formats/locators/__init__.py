"""Catalogs as location programs take and give them, with a module for each program.

`growclust` is a short example of a format that is both read and written. It and `hypodd` write a folder that is ready
to run, with pairs of picks from `ph2dt`. `hypoinverse` reads archives and station files.
"""

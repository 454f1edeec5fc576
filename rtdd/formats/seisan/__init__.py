"""SEISAN (Havskov and Ottemöller, 1999): events in the Nordic format, and the stations of STATION0.HYP.

`nordic` divides the text into events and `phase_lines` reads their picks; `catalog` joins the files, and `export`
writes them.
"""

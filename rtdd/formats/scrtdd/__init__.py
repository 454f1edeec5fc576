"""scrtdd's CSV files, which are rtdd's own too.

Start with `triplet`, the catalog. `pairs` lists equations, `xcorr` adds their correlations, and `origin_list` names
origins to be looked up elsewhere.
"""

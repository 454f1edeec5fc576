"""Catalogs with differential times in place of picks: the inputs of hypoDD and of GrowClust.

`catalog` is the format's entry. `kinds` tells the files apart, `controls` finds those that a control file names,
`folder` chooses among a folder's, and `recovered_picks` gets the picks back from a dt.ct.
"""

"""Mending rough input before the default profile inverts it.

Start with `locate_first`, for starting locations that are far off. `origin_offsets` is for a dt.cc that was made for
other origin times.
"""

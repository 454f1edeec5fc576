"""What a run looks like: one interactive page, and figures for papers.

Start at `findings`, which reads a folder of results. `page` and `figures` draw it, in the coordinates of `projection`.
`summary` makes the page's tables, and `rendering` fills the templates, for the service's pages too.
"""

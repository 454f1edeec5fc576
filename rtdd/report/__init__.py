"""What a run looks like: one interactive page, and figures for papers.

Start at `report_data`, which reads the results. `page` and `figures` draw it, in the coordinates of `projection`.
`summary` makes the page's tables, and `rendering` fills the templates, for the service's pages too.
`model_data` reads a solved model, which `model_figures` and `grid_figures` draw for both the page and papers.
`correlation_data` reads the table of a correlation's stations.
`notebook` makes the summaries for Jupyter, and `showing` puts a figure on the screen.
"""

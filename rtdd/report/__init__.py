"""What a run looks like: one interactive page, and figures for papers."""

"""Finding missed events by matched filtering."""

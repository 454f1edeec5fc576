"""Whole jobs: the only place that joins files, settings and the engine."""

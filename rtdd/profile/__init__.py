"""Typed settings, and the SeisComP configuration files that hold them."""

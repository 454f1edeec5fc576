"""The programs of the hypoDD package, on the one engine."""

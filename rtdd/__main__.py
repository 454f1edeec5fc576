"""`python -m rtdd`."""

from rtdd.cli.main import run

run()

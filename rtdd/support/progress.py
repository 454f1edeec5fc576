"""How long work tells its caller where it stands."""

from collections.abc import Callable

DETAIL = 15
"""The logging level of `--verbosity=3`."""

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""


def silent(stage: str, done: int, total: int) -> None:
    """The callback of a caller who does not want to know."""

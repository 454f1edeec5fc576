"""How long work tells its caller where it stands."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")

DETAIL = 15
"""The logging level of `--verbosity=3`."""

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, the steps done and the steps in all."""


def silent(stage: str, done: int, total: int) -> None:
    """The callback of a caller who does not want to know."""


def counting(items: Iterable[Item], stage: str, total: int, progress: Progress) -> Iterator[Item]:
    """Pass the items on, and report each as done when the caller asks for the next."""
    progress(stage, 0, total)
    for done, item in enumerate(items, 1):
        yield item
        progress(stage, done, total)

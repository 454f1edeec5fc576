"""Putting a figure before the user once, in a notebook or in a window."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

_FILE_BACKENDS = ("agg", "cairo", "pdf", "pgf", "ps", "svg", "template")


class _InlineFigure(Figure):
    """A notebook shows a cell's value, and then every figure that is still open. So this closes once it is shown."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        plt.close(self)
        return {}


def new_figure() -> Figure:
    """A figure that pyplot manages."""
    return plt.figure(FigureClass=_InlineFigure if _is_inline() else Figure)


def show() -> None:
    """Open the windows, if there can be any. A notebook shows its figures by itself, when the cell ends."""
    if not _is_inline() and plt.get_backend().lower() not in _FILE_BACKENDS:
        plt.show()


def _is_inline() -> bool:
    return "inline" in plt.get_backend()

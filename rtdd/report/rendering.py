"""What the report and the service's pages share: the templates of `share/web`, and the data for their scripts.

Jinja2 escapes every value, so callers hand over plain text and never markup.
"""

import base64
import importlib.util
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from rtdd import geometry
from rtdd.report.projection import LocalProjection
from rtdd.support.arrays import Array, Floats
from rtdd.support.resources import shipped


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    id: str
    """The id of its element on the page."""
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass(frozen=True)
class Card:
    """A titled box with a table or a list, and a note below. One with no rows and no lines is not shown."""

    title: str
    table: Table | None = None
    lines: Sequence[str] = ()
    note: str = ""
    style: str = ""
    """Further classes of `style.css`: `wide`, `warning` or both."""


def asset(name: str) -> Path:
    """The path of a script or style sheet: one of `share/web`, or `plotly.js` from the installed plotly."""
    if name == "plotly.js":  # found without importing plotly, which is slow
        package = importlib.util.find_spec("plotly")
        assert package is not None and package.origin is not None
        return Path(package.origin).parent / "package_data" / "plotly.min.js"
    return shipped("share") / "web" / name


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("share") / "web"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "allow_nan": False}
    environment.globals["asset_text"] = lambda name: asset(name).read_text("utf-8")
    return environment


def render(template: str, **values: object) -> str:
    """The HTML of a template. Each takes `data`, which the page's scripts get as JSON, so it must hold no NaN."""
    return _environment().get_template(template).render(values)


def packed(values: Array | None, kind: str = "f4") -> dict[str, str] | None:
    """Columns as bytes, one after another, which `Rtdd.unpack` turns into typed arrays."""
    if values is None:
        return None
    return {
        "packed": kind,
        "columns": str(values.shape[1]) if values.ndim > 1 else "",
        "bytes": base64.b64encode(values.T.astype(f"<{kind}").tobytes()).decode(),
    }


def map_data(projection: LocalProjection, names: list[str], places: Floats) -> dict[str, Any]:
    """What every page's script needs to draw a map: the unit, the projection, and the stations."""
    return {
        "unit": projection.unit,
        "perKm": projection.per_km,
        "origin": [projection.latitude, projection.longitude, geometry.EARTH_RADIUS_KM * projection.per_km],
        "stations": {"names": names, "place": packed(projection.local(places))},
    }

"""Events as GeoJSON points (RFC 7946).

The third coordinate is the height in metres, so it is negative below sea level.
"""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from rtdd.catalog.tables import Events
from rtdd.formats.output import Output
from rtdd.formats.results import json_ready
from rtdd.formats.text.render import as_strings
from rtdd.formats.writers import EventWriter, Writer
from rtdd.support.arrays import Floats


def text(events: Events, figures: Mapping[str, Floats]) -> Iterator[bytes]:
    """A FeatureCollection in pieces, with a point for each event and `figures` among its properties."""
    columns = {
        "id": events.id.tolist(),
        "time": as_strings(events.time),
        "depth": json_ready(events.place[:, 2]),
        "magnitude": json_ready(events.magnitude),
    }
    columns |= {
        name: json_ready(values.astype(int) if name == "cluster" and np.isfinite(values).all() else values)
        for name, values in figures.items()
    }
    yield b'{"type": "FeatureCollection", "features": ['
    for number, ((latitude, longitude, depth_km), *values) in enumerate(
        zip(events.place.tolist(), *columns.values(), strict=True)
    ):
        point = {"type": "Point", "coordinates": [longitude, latitude, round(-1000 * depth_km, 6)]}
        feature = {
            "type": "Feature",
            "id": values[0],
            "geometry": point,
            "properties": dict(zip(columns, values, strict=True)),
        }
        yield (",\n" if number else "\n").encode() + json.dumps(feature, ensure_ascii=False).encode()
    yield b"\n]}\n"


def _path(named: Path) -> Path:
    return named / "events.geojson" if named.is_dir() else named


def _write(output: Output, name: str, events: Events, figures: Mapping[str, Floats]) -> None:
    output.stream(name, text(events, figures))


WRITERS = {"geojson": Writer(events=EventWriter(_path, _write))}

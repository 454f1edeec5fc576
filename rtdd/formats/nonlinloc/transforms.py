"""From NonLinLoc's x and y back to latitude and longitude."""

import numpy as np

from rtdd import geometry
from rtdd.support.arrays import Floats
from rtdd.traveltime.nonlinloc.projections import Projection
from rtdd.traveltime.table_text import Line

# A control file's TRANS has the values alone, in this order; an output file's TRANSFORM names them.
_ORIGIN = ("LatOrig", "LongOrig")
_PARAMETERS = {
    "SIMPLE": (*_ORIGIN, "RotCW"),
    "SDC": (*_ORIGIN, "RotCW"),
    "LAMBERT": ("RefEllipsoid", *_ORIGIN, "FirstStdParal", "SecondStdParal", "RotCW"),
    "TRANS_MERC": ("RefEllipsoid", *_ORIGIN, "RotCW", "UseFalseEasting", "FalseEasting", "ScaleFactor"),
    "AZIMUTHAL_EQUIDIST": ("RefEllipsoid", *_ORIGIN, "RotCW"),
}
_MOST_STEPS, _LONGEST_STEP_KM, _CLOSE_KM = 30, 1000, 1e-7


def is_local(line: Line) -> bool:
    """Whether a TRANS or TRANSFORM line says that x and y are tied to no place on Earth."""
    return line.words[1:2] == ["NONE"]


def projection_of(line: Line) -> Projection:
    """The projection of a TRANS or TRANSFORM line."""
    if line.words[0] == "TRANS":
        named = zip(_PARAMETERS.get("".join(line.words[1:2]), ()), line.words[2:], strict=False)
        line = line._replace(words=[*line.words[:2], *(word for pair in named for word in pair)])
    return Projection.parse(line)


def places_of(points_km: Floats, projection: Projection, line: Line) -> Floats:
    """Rows of latitude, longitude and depth for rows of x, y and z, by Newton's method. `line` is for messages."""
    if projection.kind == "GLOBAL":
        return np.column_stack([points_km[:, 1], geometry.wrap_longitude(points_km[:, 0]), points_km[:, 2]])
    places = np.tile([projection.latitude, projection.longitude, 0.0], (len(points_km), 1))
    for _ in range(_MOST_STEPS):
        mapped = projection.with_derivatives(places)
        if not np.isfinite(mapped).all():
            break
        miss_km = points_km[:, :2] - mapped[:, 0]
        if np.abs(miss_km).max(initial=0) < _CLOSE_KM:
            return np.column_stack([places[:, 0], geometry.wrap_longitude(places[:, 1]), points_km[:, 2]])
        step_km = (np.linalg.pinv(mapped[:, 1:].transpose(0, 2, 1)) @ miss_km[:, :, None])[:, :, 0]
        places = geometry.moved(places, np.pad(step_km.clip(-_LONGEST_STEP_KM, _LONGEST_STEP_KM), ((0, 0), (0, 1))))
    raise line.error(f"x or y of {np.abs(points_km[:, :2]).max():g} km", "places that this projection can reach")

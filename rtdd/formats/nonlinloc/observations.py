"""A catalog as NonLinLoc takes it: observations, and the control statements for the map, the model and the stations.

Observations have no origins, so the catalog is also written in the layout of a `.hyp` file, which rtdd reads back.
"""

import logging
import re
from collections.abc import Iterator, Sequence

import numpy as np

from rtdd import geometry
from rtdd.catalog.columns import Labels
from rtdd.catalog.tables import Catalog, Picks
from rtdd.formats.nonlinloc import solved_model, stations
from rtdd.formats.output import Output
from rtdd.formats.text.render import Column, Numbers, aligned, padded
from rtdd.formats.writers import Export, Writer
from rtdd.support.arrays import Floats, Index, starts_of
from rtdd.support.errors import InputError, counted
from rtdd.traveltime.nonlinloc.projections import Projection

log = logging.getLogger(__name__)

OBSERVATIONS, CONTROL, ORIGINS = "picks.obs", "nlloc.in", "catalog.hyp"

_USUAL_ERROR_S = 0.1
_DENSITY = 2.7
"""A LAYER line must have one, though no travel time depends on it."""
_COLUMNS = "ID Ins Cmp On Pha FM Date HrMn Sec Err ErrMag Coda Amp Per PriorWt > TTpred Res Weight StaLoc(X Y Z)"


def _write(output: Output, export: Export) -> None:
    catalog = export.catalog
    if not len(catalog.picks):
        raise InputError("the catalog has no picks, and NonLinLoc's observations are picks; write it in another format")
    if export.times is not None:
        log.warning("The differential times are not converted: NonLinLoc's observations have no place for them")
    picks, projection = catalog.picks[np.argsort(catalog.picks.event, kind="stable")], _projection(catalog)
    counts = np.bincount(picks.event, minlength=len(catalog.events))
    if (unknown := ~(picks.uncertainty_s > 0)).any():
        count = counted(int(unknown.sum()), "pick")
        log.warning("%s with no uncertainty: the error in %s is %g s", count, OBSERVATIONS, _USUAL_ERROR_S)

    observed = _observed(catalog, picks, np.where(unknown, _USUAL_ERROR_S, picks.uncertainty_s))
    titles = [f"PUBLIC_ID {_word(name)}\n" for name in catalog.events.id.tolist()]
    blocks = zip(titles, _by_event(observed, starts_of(counts)), strict=True)
    output.stream(OBSERVATIONS, (title.encode() + lines + b"\n" for title, lines in blocks if lines))

    points_km = np.column_stack([projection.project(catalog.stations.place), catalog.stations.place[:, 2]])
    computed: list[Column] = [Labels.filled("> 0.0 0.0 1.0", len(picks))]
    computed += (Numbers(km[picks.station], 4, 9) for km in points_km.T)
    phases = [*_observed(catalog, picks, np.where(unknown, -1, picks.uncertainty_s)), *computed]
    blocks = zip(_headers(catalog, projection), _by_event(phases, starts_of(counts)), strict=True)
    output.stream(ORIGINS, (header.encode() + lines + b"END_PHASE\nEND_NLLOC\n\n" for header, lines in blocks))
    output.text(CONTROL, "\n".join(_statements(export, projection)) + "\n")


def _word(text: str) -> str:
    return re.sub(r"[\s,]", "_", text) or "?"


def _projection(catalog: Catalog) -> Projection:
    """About the middle of the events, also where they lie across the date line."""
    latitude, longitude, _ = catalog.events.place.T
    middle = geometry.wrap_longitude(longitude[:1] + np.median(geometry.wrap_longitude(longitude - longitude[0])))
    return Projection("AZIMUTHAL_EQUIDIST", round(float(np.median(latitude)), 4), round(middle[0], 4), 0, "Sphere")


def _observed(catalog: Catalog, picks: Picks, error_s: Floats) -> list[Column]:
    """The fields of NLLOC_OBS. Its reader is free-format, so the seconds keep all their decimals."""
    decimals = catalog.time_decimals()
    year, month, day, hour, minute, second = picks.time.calendar(decimals)
    labels = Labels.of(stations.labels_of(catalog.stations))[picks.station]
    channel, phase = (column.renamed(map(_word, column.names)) for column in (picks.channel, picks.phase))
    days, on_day = np.unique(10_000 * year + 100 * month + day, return_inverse=True)
    dates = Labels.of(f"{number:08}" for number in days)[on_day]
    clock = Labels.of(f"{number:04}" for number in range(2400))[100 * hour + minute]
    unknown, kind, rest = (Labels.filled(text, len(picks)) for text in ("?", "GAU", "-1.0 -1.0 -1.0 1.0"))
    return [
        *(padded(labels, 6), unknown, padded(channel, 4), unknown, padded(phase, 6), unknown, dates, clock),
        *(Numbers(second, decimals, decimals + 3), kind, Numbers(error_s, decimals, decimals + 3), rest),
    ]


def _by_event(columns: Sequence[Column], start: Index) -> Iterator[bytes]:
    """The lines of each event in turn. Event i has the rows `start[i]:start[i + 1]`."""
    text = np.concatenate(list(aligned(columns)))
    offsets = np.append(0, np.flatnonzero(text == ord("\n")) + 1)[start]
    return (part.tobytes() for part in np.split(text, offsets[1:-1]))


def _headers(catalog: Catalog, projection: Projection) -> Iterator[str]:
    events, decimals = catalog.events, catalog.time_decimals()
    transform = f"RefEllipsoid Sphere LatOrig {projection.latitude} LongOrig {projection.longitude} RotCW 0.0"
    for name, (year, month, day, hour, minute, second), (latitude, longitude, depth_km), (x, y), magnitude in zip(
        events.id.tolist(),
        zip(*(column.tolist() for column in events.time.calendar(decimals)), strict=True),
        events.place.tolist(),
        projection.project(events.place).tolist(),
        np.nan_to_num(events.magnitude, nan=-9.9).tolist(),
        strict=True,
    ):
        title, seconds = re.sub(r"[^\w.-]", "_", name), f"{second:.{decimals}f}"
        yield (
            f'NLLOC "{title}" "LOCATED" "Converted by rtdd; not a location by NLLoc."\n'
            f"PUBLIC_ID {' '.join(name.split())}\n"
            f"HYPOCENTER x {x:.6f} y {y:.6f} z {depth_km:.7f} OT {seconds} ix -1 iy -1 iz -1\n"
            f"GEOGRAPHIC OT {year:04} {month:02} {day:02} {hour:02} {minute:02} {seconds}"
            f" Lat {latitude:.9f} Long {longitude:.9f} Depth {depth_km:.7f}\n"
            f"QUALITY Mamp {magnitude:g} 0 Mdur -9.9 0\n"
            f"TRANSFORM {projection.kind} {transform}\n"
            f"PHASE {_COLUMNS}\n"
        )


def _statements(export: Export, projection: Projection) -> Iterator[str]:
    yield "# INCLUDE this in the control files of Vel2Grid, Grid2Time and NLLoc. Give NLLoc the picks with:"
    yield f"#   LOCFILES {OBSERVATIONS} NLLOC_OBS time/layer loc/events"
    yield f"TRANS {projection.kind} Sphere {projection.latitude} {projection.longitude} 0.0"
    yield "\n# top (km), Vp and its gradient, Vs and its gradient, density and its gradient"
    layers = export.layers()
    for top_km, vp_km_s, vs_km_s in zip(layers.top_km, layers.vp_km_s, layers.vs_km_s, strict=True):
        yield f"LAYER {top_km:.6f} {vp_km_s:.6f} 0.0 {vs_km_s:.6f} 0.0 {_DENSITY} 0.0"
    yield from stations.source_lines(export.catalog.stations)
    yield ""
    for wave, labels in zip("PS", (export.pick_rules.p_labels, export.pick_rules.s_labels), strict=True):
        yield f"LOCPHASEID {wave} {' '.join(map(_word, labels))}"


WRITERS = {"nonlinloc": Writer(_write, model=solved_model.write)}

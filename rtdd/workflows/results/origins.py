"""A relocation's events as new SCML origins."""

import math
import operator
import secrets
import statistics
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtdd import geometry
from rtdd.catalog.observatory.provenance import Provenance
from rtdd.formats.xml.markup import block, escaped, leaf, now, texts
from rtdd.formats.xml.scml import SOURCE_COMMENT, NewOrigin
from rtdd.profile.loader import Settings
from rtdd.support.arrays import Floats, Ints, positions_in, rows_by_group
from rtdd.support.parallel import rowwise
from rtdd.workflows.results.relocation import Relocation

if TYPE_CHECKING:
    from rtdd.database.observatory import Observatory

AUTHOR = "rtdd"

_LONGEST_MODEL_ID = 255


class NewOrigins(Sequence[NewOrigin]):
    """One for each relocated event. The text is made when it is asked for, because all of it would fill the memory."""

    def __init__(self, relocation: Relocation, provenance: Provenance) -> None:
        """`provenance` is that of the relocation's input."""
        catalog, moved = relocation.catalog, relocation.moved
        self.created, self._decimals, self._settings_of = now(), relocation.decimals, relocation.settings_of
        self._prefix = f"Origin/rtdd/{datetime.now(UTC):%Y%m%d%H%M%S}.{secrets.token_hex(4)}"
        self.event_ids = provenance.event_id[relocation.rows].tolist()
        self._source_ids = provenance.origin_id[relocation.rows].tolist()
        self._columns = {name: texts(column) for name, column in relocation.own_event_columns().items()}
        covariance = relocation.covariances
        if covariance is not None and relocation.absolute is not None:
            covariance = _with_model_error(covariance, relocation.absolute[:, :2])
            for axis, name in enumerate(("errorEast", "errorNorth", "errorDepth")):
                self._columns[name] = _figures(np.sqrt(covariance[:, axis, axis]), relocation.decimals + 1)
        self._ellipses = None if covariance is None else _ellipses(covariance)

        self._associations = associations = provenance.associations
        event = positions_in(relocation.rows, len(catalog.events))[associations.event]
        self._members = rows_by_group(np.where(event < 0, len(moved.events), event), len(moved.events))
        self._pick_ids = associations.pick_id.values.combine_chunks()
        self._phases = [escaped(name) or " " for name in associations.phase.names]
        station = np.append(catalog.picks.station.astype(np.int64), -1)[associations.pick]
        ends = (np.vstack([places, np.full(3, np.nan)]) for places in (moved.events.place, catalog.stations.place))
        self._bearings = rowwise(partial(_bearings, *ends), event, station)
        weight, residual_s = (np.append(row, np.nan) for row in (relocation.arrival_weights, relocation.pick_fit[2]))
        self._weight, self._residual_s = weight[associations.pick], residual_s[associations.pick]
        codes = catalog.stations.codes
        self._site = np.append(codes.network.ranks() * len(codes.station.names) + codes.station.ranks(), -1)[station]

    def __len__(self) -> int:
        return len(self._source_ids)

    def __getitem__(self, number: int) -> NewOrigin:  # type: ignore[override]
        name, source, site = (
            f"{self._prefix}.{number + 1}",
            self._source_ids[number],
            (settings := self._settings_of(number)).site,
        )
        cell = {key: column[number] for key, column in self._columns.items()}
        quantities = {
            "time": (cell["isotime"], cell.get("errorTime", "")),
            "latitude": (cell["latitude"], cell.get("errorNorth", "")),
            "longitude": (cell["longitude"], cell.get("errorEast", "")),
            "depth": (cell["depth"], cell.get("errorDepth", "")),
        }
        arrivals, quality = self._arrivals(number, cell["finalRms"])
        made = [leaf("agencyID", escaped(site.agency_id)), leaf("author", escaped(site.author or AUTHOR))]
        children = [
            *(
                leaf(tag, leaf("value", value) + leaf("uncertainty", error))
                for tag, (value, error) in quantities.items()
            ),
            leaf("depthType", "from location"),
            leaf("methodID", escaped(settings.profile.method_id)),
            leaf("earthModelID", escaped(model_id(settings))),
            block("quality", 3, quality),
            self._uncertainty(number),
            leaf("type", "hypocenter"),
            leaf("evaluationMode", "automatic"),
            block("creationInfo", 3, [*made, leaf("creationTime", self.created)]),
            block("comment", 3, [leaf("text", escaped(source)), leaf("id", SOURCE_COMMENT)]),
            *arrivals,
        ]
        return NewOrigin(name, source, block("origin", 2, children, f' publicID="{name}"').encode())

    def _uncertainty(self, number: int) -> str:
        if self._ellipses is None or not np.isfinite(self._ellipses[number]).all():
            return ""
        least, most, azimuth = (f"{value:.6g}" for value in self._ellipses[number])
        names = (
            "horizontalUncertainty",
            "minHorizontalUncertainty",
            "maxHorizontalUncertainty",
            "azimuthMaxHorizontalUncertainty",
            "preferredDescription",
        )
        return block("uncertainty", 3, map(leaf, names, (most, least, most, azimuth, "uncertainty ellipse")))

    def _arrivals(self, number: int, rms: str) -> tuple[list[str], list[str]]:
        """Also returns the lines of the origin's quality."""
        rows, decimals = self._members[number], self._decimals
        columns = (self._associations.phase.codes, self._site, self._bearings, self._residual_s, self._weight)
        arrivals, sites, used, bearing_of = [], set(), 0, dict[int, list[float]]()
        for pick_id, phase, site, bearing, residual_s, weight in zip(
            self._pick_ids.take(rows).to_pylist(), *(column[rows].tolist() for column in columns), strict=True
        ):
            text = f"<arrival><pickID>{escaped(pick_id)}</pickID><phase>{self._phases[phase]}</phase>"
            if site >= 0:
                sites.add(site)
                text += f"<azimuth>{bearing[0]:.3f}</azimuth><distance>{bearing[1]:.{decimals + 1}f}</distance>"
            if not math.isnan(residual_s):
                text += f"<timeResidual>{residual_s:.{decimals}f}</timeResidual>"
            if math.isnan(weight):
                arrivals.append(f"{text}<timeUsed>false</timeUsed><weight>0</weight></arrival>")
            else:
                arrivals.append(f"{text}<timeUsed>true</timeUsed><weight>{weight:.6g}</weight></arrival>")
                bearing_of.setdefault(site, bearing)
                used += 1
        counts = {
            "associatedPhaseCount": len(rows),
            "usedPhaseCount": used,
            "associatedStationCount": len(sites),
            "usedStationCount": len(bearing_of),
        }
        quality = [*(leaf(tag, str(count)) for tag, count in counts.items()), leaf("standardError", rms)]
        return arrivals, quality + _coverage(list(bearing_of.values()), decimals + 1)


def _bearings(events: Floats, stations: Floats, event: Ints, station: Ints) -> Floats:
    """Rows of the azimuth and the distance in degrees, from each epicentre to its station."""
    east, north, _ = geometry.offsets_km(events[event] * [1, 1, 0], stations[station]).T
    distance = np.degrees(np.hypot(east, north) / geometry.EARTH_RADIUS_KM)
    return np.column_stack([np.degrees(np.arctan2(east, north)) % 360, distance])


def _coverage(bearings: list[list[float]], decimals: int) -> list[str]:
    """The lines of an origin's quality that tell how its stations lie about it. `decimals` are for distances."""
    if not bearings:
        return []
    around, away = map(sorted, zip(*bearings, strict=True))
    thrice = [azimuth + turn for turn in (0, 360, 720) for azimuth in around]
    gaps = {
        tag: min(max(map(operator.sub, thrice[skip:], thrice)), 360)
        for skip, tag in enumerate(("azimuthalGap", "secondaryAzimuthalGap"), 1)
    }
    reach = {"maximumDistance": away[-1], "minimumDistance": away[0], "medianDistance": statistics.median(away)}
    return [
        *(leaf(tag, f"{value:.3f}") for tag, value in gaps.items()),
        *(leaf(tag, f"{value:.{decimals}f}") for tag, value in reach.items()),
    ]


def store(relocation: Relocation, database: "Observatory") -> Iterator[str]:
    """Add each new origin to the database that its event came from, and yield its id."""
    assert relocation.catalog.provenance is not None
    origins = NewOrigins(relocation, relocation.catalog.provenance)
    for number, event_id in enumerate(origins.event_ids):
        database.store(origin := origins[number], event_id)
        yield origin.id


def model_id(settings: Settings) -> str:
    """The kind of model and its name, without the folders that mean nothing on another machine."""
    return f"{settings.profile.table_type}:{Path(settings.profile.table_model).name}"[:_LONGEST_MODEL_ID]


def _figures(values: Floats, decimals: int) -> list[str]:
    return ["" if value != value else f"{value:.{decimals}f}" for value in values.tolist()]


def _with_model_error(covariance: Floats, absolute_km: Floats) -> Floats:
    """An origin's uncertainties are absolute where a solved model tells them: its share is added on each axis."""
    own = covariance.diagonal(axis1=1, axis2=2)
    added = np.fmax(absolute_km**2 - np.column_stack([own[:, :2].mean(axis=1), own[:, 2]]), 0)
    return covariance + np.eye(4) * np.column_stack([added[:, [0, 0, 1]], np.zeros(len(added))])[:, None]


def _ellipses(covariance: Floats) -> Floats:
    """Rows of the horizontal semi-axes (km, one sigma; the lesser first) and the azimuth of the greater."""
    east, north, mixed = covariance[:, 0, 0], covariance[:, 1, 1], covariance[:, 0, 1]
    mean, spread = (east + north) / 2, np.hypot((east - north) / 2, mixed)
    azimuth = np.degrees(np.arctan2(2 * mixed, north - east)) / 2 % 180
    return np.column_stack([np.sqrt(np.maximum(mean - spread, 0)), np.sqrt(mean + spread), azimuth])

"""A relocation's events as new SCML origins."""

import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from rtdd import geometry
from rtdd.catalog.observatory.provenance import Provenance
from rtdd.formats.xml.markup import block, escaped, leaf, now, texts
from rtdd.formats.xml.scml import SOURCE_COMMENT, NewOrigin
from rtdd.profile.loader import Settings
from rtdd.support.arrays import Floats, positions_in, rows_by_group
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
        self._place, self._sites = moved.events.place, catalog.stations.place
        self._station = np.append(catalog.picks.station.astype(np.int64), -1)[associations.pick]
        weight, residual_s = (np.append(row, np.nan) for row in (relocation.arrival_weights, relocation.pick_fit[2]))
        self._weight, self._residual_s = weight[associations.pick], residual_s[associations.pick]
        codes = catalog.stations.codes
        self._site = np.unique(
            codes.network.ranks() * len(codes.station.names) + codes.station.ranks(), return_inverse=True
        )[1]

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
        rows = self._members[number]
        station, used = self._station[rows], ~np.isnan(self._weight[rows])
        source = np.repeat(self._place[number : number + 1] * [1, 1, 0], len(rows), axis=0)
        east, north, _ = geometry.offsets_km(source, np.where(station[:, None] < 0, np.nan, self._sites[station])).T
        distance, azimuth = (
            np.degrees(np.hypot(east, north) / geometry.EARTH_RADIUS_KM),
            np.degrees(np.arctan2(east, north)) % 360,
        )
        columns = {
            "pickID": list(map(escaped, self._pick_ids.take(rows).to_pylist())),
            "phase": [escaped(self._associations.phase.text(row)) or " " for row in rows],
            "azimuth": _figures(azimuth, 3),
            "distance": _figures(distance, self._decimals + 1),
            "timeResidual": _figures(self._residual_s[rows], self._decimals),
            "timeUsed": ["true" if flag else "false" for flag in used],
            "weight": [f"{weight:.6g}" for weight in np.nan_to_num(self._weight[rows]).tolist()],
        }
        arrivals = [
            leaf("arrival", "".join(map(leaf, columns, cells))) for cells in zip(*columns.values(), strict=True)
        ]
        counts = {
            "associatedPhaseCount": len(rows),
            "usedPhaseCount": used.sum(),
            "associatedStationCount": len(set(self._site[station[station >= 0]])),
            "usedStationCount": len(set(self._site[station[used]])),
        }
        quality = [*(leaf(tag, str(count)) for tag, count in counts.items()), leaf("standardError", rms)]
        if used.any():
            _, first = np.unique(self._site[station[used]], return_index=True)
            around, away = np.sort(azimuth[used][first]), distance[used][first]
            twice = np.concatenate([around, around + 360, around + 720])
            gaps = np.array([min((twice[skip:] - twice[:-skip]).max(), 360) for skip in (1, 2)])
            reach = np.array([away.max(), away.min(), np.median(away)])
            tags = ("azimuthalGap", "secondaryAzimuthalGap", "maximumDistance", "minimumDistance", "medianDistance")
            quality += map(leaf, tags, _figures(gaps, 3) + _figures(reach, self._decimals + 1))
        return arrivals, quality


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

"""For each station and wave: what was found, measured and accepted, and the commonest reason for the rest."""

import logging
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.correlation_outcomes import REASONS, Lags, Outcome
from rtdd.catalog.links import Links
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.render import Column, Numbers
from rtdd.support.arrays import Mask, as_index
from rtdd.support.errors import counted
from rtdd.support.progress import DETAIL
from rtdd.workflows.xcorr import lag_checks
from rtdd.workflows.xcorr.sensors import SensorGroups

log = logging.getLogger(__name__)


class _Row(NamedTuple):
    station: int
    wave: int
    band: str
    picks: int
    windows: int
    pairs: int
    accepted: int
    coefficient: float
    measured: int
    channels: str
    reason: str


def summarise(
    sensors: SensorGroups, links: Links, lags: Lags, found: Mask, used: Mapping[str, Sequence[str]], reused: bool
) -> dict[str, Column]:
    """The columns of `xcorr-summary.csv`. Picks with no waveform and reversed stations also get a warning.

    `found` marks the arrivals that got a window in this run, and `used` has the sensors under each group's name.
    """
    catalog, rows, tried, measured = sensors.catalog, [], lags.outcome != Outcome.TOO_FAR, lags.measured
    picked, found = np.zeros(len(found), bool), found.copy()
    for side in (links.arrival1, links.arrival2):
        picked[side[tried]] = found[side[measured]] = True
    time_ns = catalog.picks.time[sensors.arrivals.pick].epoch_ns()
    for group, (members, equations) in enumerate(zip(sensors.members, sensors.equations(links, tried), strict=True)):
        if not len(equations):
            continue
        own, counts = equations[measured[equations]], np.bincount(lags.outcome[equations], minlength=len(Outcome))
        coefficient, commonest = lags.coefficient[own], Outcome(1 + int(counts[1:].argmax()))
        row = _Row(
            *sensors.identity(members),
            picks=int(picked[members].sum()),
            windows=int(found[members].sum()),
            pairs=len(equations),
            accepted=int(counts[Outcome.ACCEPTED]),
            coefficient=float(np.median(np.abs(coefficient))) if len(own) else np.nan,
            measured=len(own),
            channels=" ".join(used.get(sensors.name(group), ())),
            reason=REASONS[commonest] if counts[commonest] else "",
        )
        rows.append(row)
        name = f"{catalog.stations.codes.name(row.station)} for {'PS'[row.wave]}"
        log.log(
            DETAIL,
            "    %s: of %d picks %d have a window; of %d pairs %d are accepted; median coefficient %.2f",
            *(name, *row[3:8]),
        )
        if counts[Outcome.REVERSED]:
            lag_checks.warn_of_reversed(name, coefficient, time_ns[links.arrival1[own]], time_ns[links.arrival2[own]])
    if not reused and len(lost := np.flatnonzero(picked & ~found)):
        example = catalog.describe_pick(sensors.arrivals.pick[lost[0]])
        log.warning(
            "%s of %d had no usable waveform; for example %s", counted(len(lost), "pick"), picked.sum(), example
        )
    table = _Row._make(zip(*rows, strict=True) if rows else [()] * len(_Row._fields))._asdict()
    return {
        **triplet.code_columns(catalog.stations.codes[np.array(table["station"], np.int64)]),
        "channelCode": Labels.of(table["band"]),
        "phaseType": Labels(as_index(table["wave"]), ("P", "S")),
        **{name: Numbers(np.array(table[name]), 0) for name in ("picks", "windows", "pairs", "accepted")},
        "medianCoefficient": Numbers(np.array(table["coefficient"]), 3),
        "measured": Numbers(np.array(table["measured"]), 0),
        **{name: Labels.of(table[name]) for name in ("channels", "reason")},
    }

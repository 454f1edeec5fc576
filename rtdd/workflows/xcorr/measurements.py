"""A run's correlations: their tables, their files and their summary."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.correlation_outcomes import REASONS, Lags, Outcome
from rtdd.catalog.differential_times import DifferentialTimes
from rtdd.catalog.links import Links
from rtdd.catalog.tables import Catalog
from rtdd.formats import results
from rtdd.formats.hypodd import dtimes, maps, stations
from rtdd.formats.hypodd.maps import ShortNames
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import xcorr
from rtdd.formats.scrtdd.pairs import PairRows
from rtdd.formats.text.render import Column, Columns
from rtdd.support.arrays import Ints, Mask
from rtdd.support.errors import counted

log = logging.getLogger(__name__)

DT_CC = "dt.cc"


@dataclass(frozen=True)
class MeasuredCorrelations:
    """The correlations of a run's pairs of picks, with what is needed to write them."""

    catalog: Catalog
    arrivals: Arrivals
    links: Links
    lags: Lags
    """For each equation of the links."""
    note: xcorr.Note
    """The settings, source and picks that they were made with, by which a later run checks them."""
    others: list[Columns]
    """Rows of earlier files that this run had no use for. They are written again, so that they are not lost."""
    reused: int
    """How many of the lags came from earlier files."""
    by_sensor: Mapping[str, Column]
    """The columns of `xcorr-summary.csv`."""
    panels: list[dict[str, Any]] = field(default_factory=list)
    """The waveforms that the report shows, as `gallery` makes them."""

    def columns(self, equations: Ints) -> dict[str, Column]:
        """The rows of the correlation file for these equations."""
        return self._rows.columns(equations) | xcorr.columns(self.lags[equations], self._decimals)

    @cached_property
    def _rows(self) -> PairRows:
        return PairRows(self.catalog, np.arange(len(self.catalog.events)), self.arrivals, self.links)

    @cached_property
    def _decimals(self) -> int:
        return self.catalog.time_decimals()

    @property
    def tried(self) -> Mask:
        """Which equations lie within the limits of distance, whether or not they could be measured."""
        return self.lags.outcome != Outcome.TOO_FAR

    def parts(self) -> Iterator[Columns]:
        """The rows of the correlation file for all tried equations, in pieces that take little memory."""
        tried = self.tried
        return (self.columns(part.start + np.flatnonzero(tried[part])) for part in self._rows.parts(0, len(tried)))

    def differences(self) -> DifferentialTimes:
        """The accepted differential times in s: the first travel time, less the second, less the lag.

        Travel times count from the input's origin times. The weight is the size of the coefficient.
        """
        rows = np.flatnonzero(self.lags.outcome == Outcome.ACCEPTED)
        first, second, arrivals = self.links.arrival1[rows], self.links.arrival2[rows], self.arrivals
        time_s = arrivals.travel_time_s[first] - arrivals.travel_time_s[second] - self.lags.lag_s[rows]
        event, weight = arrivals.event, np.abs(self.lags.coefficient[rows])
        return DifferentialTimes(
            event[first],
            event[second],
            arrivals.station[first],
            arrivals.wave[first],
            time_s,
            weight,
            np.ones(len(rows), bool),
        )

    def write(self, output: Output, folder: str = "") -> None:
        """Write the correlation file, its summary and note, and a dt.cc. A dt.cc of the user's own is never replaced.

        `folder` is a prefix within the output, such as `name/`.
        """
        name = output.large(xcorr.NAME)
        path, earlier = output.folder / folder / DT_CC, xcorr.read_note(output.folder / folder / name)
        output.allow(f"{folder}{name}")
        output.csv_in_parts(f"{folder}{name}", chain(self.parts(), [] if folder else self.others))
        output.csv(f"{folder}{results.CORRELATION_SUMMARY}", self.by_sensor)
        if self.panels and not folder:
            output.text(results.WAVEFORMS, results.record_text({"panels": self.panels}))
        size = earlier.dt_cc_bytes if earlier else None
        if path.exists() and (path.stat().st_size != size or output.reads(path)):
            log.warning("%s is left as it is; `rtdd convert --xcorr %s --to hypodd` exports the new times", path, name)
        else:
            names, codes = (
                ShortNames.of(self.catalog, maps.HYPODD_ID_DIGITS, stations.LABEL_WIDTH),
                self.catalog.stations.codes,
            )
            size = output.pieces(
                f"{folder}{DT_CC}",
                dtimes.correlation_text(names.numbers, names.labels, self.differences(), self._decimals),
            )
            if (
                names.numbers.tolist() != self.catalog.events.id.tolist()
                or names.labels.tolist() != codes.station.tolist()
            ):
                maps.write_names(output, self.catalog, names, folder)
        output.text(
            f"{folder}{xcorr.note_path(path.with_name(name)).name}", replace(self.note, dt_cc_bytes=size).text()
        )

    def summary_lines(self) -> list[str]:
        """For the closing summary: how many times were accepted, and why the others were not."""
        counts = np.bincount(self.lags.outcome, minlength=len(Outcome))
        accepted, measured = counts[Outcome.ACCEPTED], int(self.lags.measured.sum())
        lines = [
            f"Correlation times replace {accepted:,} of {counted(len(self.lags), 'pick difference')}"
            f" ({counted(measured - self.reused, 'pair')} measured, {self.reused:,} reused)."
        ]
        causes = sorted((cause for cause in REASONS if counts[cause]), key=lambda cause: -counts[cause])
        return lines + [f"  {counts[cause]:,} not used: {REASONS[cause]}" for cause in causes]

"""hypoDD: from a control file to its outputs."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.formats.hypodd import results
from rtdd.formats.hypodd.control import Control, read_hypodd
from rtdd.formats.output import Output, check_output
from rtdd.formats.text.render import Column
from rtdd.inversion.hypodd.schedule import Attempt
from rtdd.support import parallel
from rtdd.support.arrays import Array, Ints
from rtdd.support.errors import InputError, RtddError, counted
from rtdd.support.progress import Progress, silent
from rtdd.workflows.hypodd import selection, synthetics
from rtdd.workflows.hypodd.cluster import DEFAULT_STATION_MODEL, Cluster, station_models
from rtdd.workflows.hypodd.iteration_table import IterationTable
from rtdd.workflows.hypodd.selection import InputData
from rtdd.workflows.hypodd.transcript import Show, Transcript, transcript_of

log = logging.getLogger(__name__)

LOG_FILE = "hypoDD.log"


def run(path: Path, show: Show, progress: Progress = silent) -> None:
    """Do what hypoDD does with the control file at `path`, and write its outputs into the working folder."""
    run_in(Path(), partial(read_hypodd, path), show, progress)


def run_in(folder: Path, read_control: Callable[[], Control], show: Show, progress: Progress) -> dict[str, Column]:
    """Like `run`, with the outputs in `folder`. Returns the `id` and the `reason` of each event that is not relocated.

    The control file is read here, so that the log has what is said about it.
    """
    with transcript_of("hypoDD", show) as transcript:
        control = read_control()
        files, inputs = control.files, inputs_of(control)
        names = [name for name in (files.loc, files.reloc, files.sta, files.res, files.src) if name]
        check_output(folder, [*names, LOG_FILE], inputs)
        transcript.say(f"Input files: {', '.join(map(str, inputs))}")
        transcript.note("", *(f"  | {line}" for line in control.lines), "")
        progress("Reading", 0, 1)
        data = selection.load(control)
        _warn_of_settings(control, data)
        with Output(folder, inputs) as output:
            if control.selection.data == 0:
                synthetics.write(output, data, control, transcript)
                reasons = np.full(len(data.listed), "", object)
            else:
                cluster, reasons, linked = _find_clusters(data, control, transcript)
                with ExitStack() as stack:
                    if control.svd:
                        stack.enter_context(parallel.serial_linear_algebra)
                    streams = {name: stack.enter_context(output.open(name)) for name in names}
                    job = _Job(control, data, transcript, output, streams, reasons, linked, progress)
                    job.relocate(cluster)
                _summarise(job, names)
            transcript.say(f"   Program hypoDD finished. {time.asctime()}")
            output.text(LOG_FILE, transcript.text)
    lost = np.flatnonzero(reasons != "")
    return {"id": data.listed.events.id[lost], "reason": Labels.of(reasons[lost].tolist())}


def inputs_of(control: Control) -> list[Path]:
    """The control file, and the files that it reads."""
    files = control.files
    named = (control.path, files.correlations, files.picks, files.events, files.stations, control.model_file)
    return [file for file in named if file]


def _warn_of_settings(control: Control, data: InputData) -> None:
    models = list(station_models(control))
    if models and len(lost := np.flatnonzero(~np.isin(data.station_list.model, models))):
        taken = DEFAULT_STATION_MODEL if DEFAULT_STATION_MODEL in models else models[0]
        example = data.station_list.labels.text(lost[0])
        log.warning(
            "%s with no model in %s, such as %s: model %d is used",
            counted(len(lost), "station"),
            control.model_file,
            example,
            taken,
        )
    weights = np.array([[s.correlations.p, s.correlations.s, s.picks.p, s.picks.s] for s in control.sets])
    dropped = np.maximum.accumulate((weights == 0) & np.array([[s.reweights] for s in control.sets]))
    for name in np.array(["WTCCP", "WTCCS", "WTCTP", "WTCTS"])[(dropped & (weights > 0)).any(axis=0)]:
        log.warning(
            "%s is off in one set and on in a later one, but its data are dropped for good; use 0.001 for off",
            name,
        )


def _find_clusters(data: InputData, control: Control, transcript: Transcript) -> tuple[Ints, Array, int]:
    """Each event's cluster, the reason for each that has none, and how many have data."""
    chosen, ids = control.selection, data.listed.events.id
    if not data.wanted.any():
        raise RtddError("no event was selected: none of the control file's IDs is in the event file")
    near = selection.stations_within_reach(data, data.wanted, control)
    times = selection.select(data, data.times, near, control, data.removed)
    kinds = [
        np.count_nonzero((times.correlated == kind) & (times.wave == wave)) for kind in (True, False) for wave in (0, 1)
    ]
    linked = times.events_among(len(ids))
    figures = {
        "events": data.wanted.sum(),
        "stations < maxdist": near.sum(),
        "stations w/ neg. elevation (set to 0)": data.lowered_stations,
        **dict(
            zip((f"{kind} {wave} dtimes" for kind in ("cross corr", "catalog") for wave in "PS"), kinds, strict=True)
        ),
        "dtimes total": len(times),
        "events after dtime match": linked.sum(),
        "stations": len(np.flatnonzero(np.bincount(times.station))),
    }
    transcript.say(*(f"# {name} = {value:7}" for name, value in figures.items()))
    transcript.say(*(f"  {count:,} dtimes left out: {cause}" for cause, count in data.removed.most_common() if count))
    if not len(times):
        raise RtddError(f"no differential time was selected; {_most_removed(data.removed)}")

    cluster = selection.find_clusters(times, ids, chosen.least_observations)
    sizes, least = np.bincount(cluster[cluster >= 0]), f"OBSCC and OBSCT ask for {chosen.least_observations}"
    transcript.say(
        f"Clustered events: {sizes.sum():5}",
        f"Isolated events: {linked.sum() - sizes.sum():5}",
        f"# clusters: {len(sizes):4}",
    )
    transcript.say(*(f"Cluster {number:3}: {size:5} events" for number, size in enumerate(sizes, 1)))
    if not len(sizes):
        raise RtddError(f"no cluster was formed: no pair has enough observations; {least}")
    if chosen.cluster > len(sizes):
        raise InputError(
            f"{control.path}: CID: found {chosen.cluster}, expected 0 (all) or a cluster from 1 to {len(sizes)}"
        )
    if control.svd:
        from rtdd.inversion.solvers.svd import check_size

        check_size(
            int(sizes[max(chosen.cluster - 1, 0)]), "set ISOLV to 2 (LSQR), or choose fewer events with CID or ID"
        )
    reasons = np.full(len(ids), "", object)
    reasons[cluster >= 0] = "no differential time is left within its cluster"
    if chosen.cluster:
        reasons[(cluster >= 0) & (cluster != chosen.cluster - 1)] = f"in another cluster than CID = {chosen.cluster}"
    reasons[cluster < 0] = f"no pair of it has enough observations ({least})"
    reasons[~linked] = "none of its differential times was selected"
    reasons[~data.wanted] = "not in the list of IDs"
    return cluster, reasons, int(linked.sum())


def _most_removed(removed: Counter[str]) -> str:
    if not removed.total():
        return "the files hold none"
    cause, count = removed.most_common(1)[0]
    return f"most were removed by this: {cause} ({count:,} of {removed.total():,})"


@dataclass(frozen=True)
class _Job:
    """One run of hypoDD, with its output files open while it goes through the clusters."""

    control: Control
    data: InputData
    transcript: Transcript
    output: Output
    streams: dict[str, BinaryIO]
    reasons: Array
    """For each event, why it has not been relocated; empty once it is."""
    linked: int
    progress: Progress

    def relocate(self, cluster: Ints) -> None:
        for number, (members, times) in enumerate(selection.by_cluster(self.data.times, cluster), 1):
            if self.control.selection.cluster not in (0, number):
                continue
            # DIST counts anew from the cluster's own centroid, unless the cluster is all that there is.
            alone = not self.control.selection.least_observations or len(members) == self.linked
            near = selection.stations_within_reach(self.data, self.data.wanted if alone else members, self.control)
            self.transcript.say("", f"RELOCATION OF CLUSTER: {number}     {time.asctime()}", "-" * 22)
            if len(times := selection.select(self.data, times, near, self.control, Counter())):
                self._relocate_one(Cluster(number, times, self.data, self.control))

    def _write(self, name: str, pieces: Iterable[Array]) -> None:
        self.streams[name].writelines(piece.data for piece in pieces)

    def _relocate_one(self, cluster: Cluster) -> None:
        files, rows, table = self.control.files, cluster.system.events, IterationTable(cluster, self.control)
        total = sum(chosen.iterations for chosen in self.control.sets)
        self._write(files.loc, results.located_text(cluster.initial(), cluster.number, 2))
        self.transcript.note("Cluster centroid at: " + "  ".join(f"{value:.6f}" for value in cluster.centre[0]))
        self.transcript.say(
            f"Initial trial sources = {1 if self.control.from_centroid else len(rows):5}", *table.heading()
        )
        self.reasons[rows] = "the weights of all its data fell to zero (WT, WR or WD of a set)"
        if (lost := np.isnan(cluster.engine.state.residual_s)).any():
            station = self.data.station_list.labels.text(cluster.system.arrivals.station[lost.argmax()])
            log.warning(
                "%s left out: the event or the station is outside the model; for example at %s",
                counted(int(lost.sum()), "ray"),
                station,
            )
            self.reasons[rows[~cluster.engine.state.in_model]] = "outside the 3-D model"
        for attempt in cluster.attempts():
            self.transcript.say(table.row(attempt))
            self.transcript.note(*table.details(attempt))
            if attempt.iteration is None:
                self.reasons[rows[attempt.air_quakes]] = "an air-quake, and IAQ = 1 removes those"
                continue
            self.progress(f"Cluster {cluster.number}", attempt.iteration, total)
            if files.each_iteration:
                text = results.located_text(cluster.located(attempt, new_times=False), cluster.number, 3)
                self.output.pieces(f"{files.reloc}.{cluster.number:03}.{attempt.iteration:03}", text)
            if attempt.iteration == total:
                self._write_result(cluster, attempt)
                return
        self.transcript.say("Cluster has less than 2 events.")

    def _write_result(self, cluster: Cluster, attempt: Attempt) -> None:
        files, located = self.control.files, cluster.located(attempt, new_times=True)
        self.reasons[cluster.system.events[attempt.present]] = ""
        self._write(files.reloc, results.located_text(located, cluster.number, 3, cluster.event_usage(attempt)))
        if files.sta:
            usage = cluster.station_usage(attempt)
            used = usage.counts.any(axis=1)
            self._write(files.sta, results.station_text(self.data.station_list[used], usage[used], cluster.number))
        if files.res:
            self._write(files.res, cluster.residual_text(attempt))
        if files.src:
            self._write(files.src, cluster.source_text(attempt))


def _summarise(job: _Job, names: list[str]) -> None:
    """Say how many events were relocated, and why the others were not. If none was, the run fails."""
    reasons, ids = job.reasons, job.data.listed.events.id
    counts = Counter(filter(None, reasons)).most_common()
    if all(reasons):
        raise RtddError(f"no event was relocated; for {counts[0][1]:,} of {len(ids):,} the reason is: {counts[0][0]}")
    job.transcript.say(
        "", f"Relocated {len(ids) - sum(count for _, count in counts):,} of {counted(len(ids), 'event')}."
    )
    for reason, count in counts:
        job.transcript.say(f"  {count:,} not relocated: {reason}")
        job.transcript.note("    " + " ".join(ids[reasons == reason].tolist()))
    job.transcript.say(f"Wrote {', '.join([*names, LOG_FILE])}")

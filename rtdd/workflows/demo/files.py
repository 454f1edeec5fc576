"""The files of the demo, and its score."""

import hashlib
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.support.errors import InputError
from rtdd.support.progress import Progress
from rtdd.support.resources import shipped
from rtdd.workflows.demo.scoring import Score, score
from rtdd.workflows.demo.seismograms import write_archive
from rtdd.workflows.demo.sequence import make_sequence

WAVEFORMS, CORRELATED, SOLVED = "waveforms", "correlated", "solved"
MODEL, RESULTS, _TRUTH, _RECORD = "model.csv", "relocated", "truth.csv", ".rtdd-demo"
_SHIPPED = {MODEL: ("share", "models/demo.csv"), "profile.cfg": ("profiles", "example.cfg")}
_PLAY_EVERY_S = 3
_INPUTS = (*triplet.file_names(), _TRUTH, *_SHIPPED)


def write_inputs(folder: Path, count: int, seed: int, with_waveforms: bool, progress: Progress) -> None:
    """Write a sequence of `count` events into the folder, with its true locations, its model and a profile.

    The files are meant to be edited, so only those that are still as an earlier demo wrote them are replaced.
    """
    record = folder / _RECORD
    unchanged = set(record.read_text().split() if record.is_file() else [])
    earlier = [path for path in (folder / WAVEFORMS).rglob("*") if path.is_file() and path.suffix != ".part"]
    for path in (*(folder / name for name in _INPUTS), *earlier):
        if path.exists() and _fingerprint(path) not in unchanged:
            raise InputError(f"{path} is not the demo's own, and would be overwritten; choose another --output-dir")
    sequence = make_sequence(count, layers.read(shipped("share") / _SHIPPED[MODEL][1]), seed)
    with Output(folder) as output:
        triplet.write(output, sequence.catalog)
        output.csv(_TRUTH, triplet.event_columns(sequence.truth, 8))
        for name, (group, source) in _SHIPPED.items():
            output.text(name, (shipped(group) / source).read_text())
        if with_waveforms:
            write_archive(output, WAVEFORMS, sequence, seed, progress)
    for path in set(earlier) - set(output.paths):
        path.unlink()
    fingerprints = "".join(f"{_fingerprint(path)}\n" for path in output.paths)
    with Output(folder) as output:
        output.text(_RECORD, fingerprints)


def scores(folder: Path, results: list[str]) -> list[Score]:
    """Score the folder's input locations against the truth, and then those of each subfolder of results."""
    truth, names = triplet.read_events(folder / _TRUTH), ["event.csv", *(f"{name}/reloc-event.csv" for name in results)]
    return [score(triplet.read_events(folder / name), truth) for name in names]


@contextmanager
def replaying(folder: Path, results: str) -> Iterator[tuple[Path, Path, Path]]:
    """Feed events to the service one by one, as if they were happening, while the block runs.

    It gives three temporary folders: a reference made of the first nine tenths of the relocated events, the folder that
    the other events arrive in, and one for the service's state.
    """
    from rtdd.workflows.inputs import sources
    from rtdd.workflows.results import xmlout

    relocated, given = (sources.read_catalog(sources.catalog_files(path)) for path in (folder / results, folder))
    count, stop = len(relocated.events) * 9 // 10, threading.Event()

    def play(incoming: Path) -> None:
        for row in np.flatnonzero(given.events.id.rows_in(relocated.events.id[:count]) < 0):
            if stop.wait(_PLAY_EVERY_S):
                return
            with Output(incoming) as output:
                output.stream(f"{row}.xml", xmlout.scml_text(given.with_events(np.array([row])), None, None))

    with tempfile.TemporaryDirectory() as name:
        reference, incoming, state = (Path(name, part) for part in ("reference", "incoming", "state"))
        incoming.mkdir()
        with Output(reference) as output:
            triplet.write(output, relocated.with_events(np.arange(count)))
        (player := threading.Thread(target=play, args=(incoming,))).start()
        try:
            yield reference, incoming, state
        finally:
            stop.set()
            player.join()


def _fingerprint(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

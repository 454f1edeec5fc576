"""The files of the demo, and its score."""

import hashlib
from pathlib import Path

from rtdd.formats import layers, triplet
from rtdd.formats.output import Output
from rtdd.support.errors import InputError
from rtdd.support.resources import shipped
from rtdd.workflows.scoring import Score, score
from rtdd.workflows.synthetic import make_sequence

MODEL, RESULTS, _TRUTH, _RECORD = "model.csv", "relocated", "truth.csv", ".rtdd-demo"
_SHIPPED = {MODEL: ("share", "models/demo.csv"), "profile.cfg": ("profiles", "example.cfg")}
_INPUTS = (*triplet.file_names(), _TRUTH, *_SHIPPED)


def write_inputs(folder: Path, count: int, seed: int) -> None:
    """The files are meant to be edited, so only those that are still as an earlier demo wrote them are replaced."""
    record = folder / _RECORD
    unchanged = record.read_text().split() if record.is_file() else []
    for name in _INPUTS:
        if (folder / name).exists() and _fingerprint(folder / name) not in unchanged:
            raise InputError(
                f"{folder / name} is not the demo's own, and would be overwritten; choose another --output-dir"
            )
    sequence = make_sequence(count, layers.read(shipped("share") / _SHIPPED[MODEL][1]), seed)
    with Output(folder) as output:
        triplet.write(output, sequence.catalog)
        output.csv(_TRUTH, triplet.event_columns(sequence.truth, 8))
        for name, (group, source) in _SHIPPED.items():
            output.text(name, (shipped(group) / source).read_text())
    with Output(folder) as output:
        output.text(_RECORD, "".join(f"{_fingerprint(folder / name)}\n" for name in _INPUTS))


def scores(folder: Path) -> tuple[Score, Score]:
    """Before and after, from the files."""
    truth, before, after = (
        triplet.read_events(folder / name) for name in (_TRUTH, "event.csv", f"{RESULTS}/reloc-event.csv")
    )
    return score(before, truth), score(after, truth)


def _fingerprint(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()

"""Feed the service a backlog through an event service that refuses over 150 events and fails one request in ten."""

import argparse
import re
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import harness
import numpy as np
import psutil
from event_service import EventService, Listed

from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.workflows.demo.sequence import make_sequence
from rtdd.workflows.results import xmlout

MODEL, REFERENCE_EVENTS = "5.8,3.36", 2000


def counted(state: Path) -> tuple[int, int, int, int]:
    """Events that have arrived, those that are done with, those with one solution, and those with more."""
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{state}/service.db?mode=ro", uri=True)) as store:
        arrived, done = store.execute("SELECT count(*), count(*) - count(due) FROM event").fetchone()
        made = [count for (count,) in store.execute("SELECT count(*) FROM solution GROUP BY event")]
        return arrived, done, made.count(1), len(made) - made.count(1)
    return 0, 0, 0, 0


def catch_up(folder: Path, events: dict[str, Listed], most: int) -> None:
    source, state = EventService(events, most=most, failing=0.1), folder / f"state{len(events)}"
    flags: list[str | Path] = [
        "--reference",
        folder / "reference",
        "--velocity-model",
        MODEL,
        "--state",
        state,
        "--since",
        "2000-01-01",
    ]
    with (
        source.running() as url,
        subprocess.Popen(harness.rtdd("serve", *flags, "--fdsn", url, "--port=0", "--verbosity=1")) as service,
    ):
        try:
            began, arrived_s, peak_mb, process = time.perf_counter(), 0.0, 0.0, psutil.Process(service.pid)
            while (counts := counted(state))[1] < len(events) and service.poll() is None:
                arrived_s = time.perf_counter() - began if counts[0] < len(events) else arrived_s
                for _ in range(20):
                    peak_mb = max(peak_mb, process.memory_info().rss / 1e6)
                    time.sleep(0.1)
        finally:
            service.terminate()
    print(
        f"{len(events):,} events: {counts[0]:,} arrived in {arrived_s:.0f} s and {len(source.asked):,} requests;"
        f" after {time.perf_counter() - began:.0f} s, {counts[2]:,} had one solution and {counts[3]:,} more;"
        f" peak {peak_mb:.0f} MB",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[2000, 20_000])
    parser.add_argument("--most", type=int, default=150, help="events that the event service gives at a time")
    options = parser.parse_args()
    total = REFERENCE_EVENTS + max(options.events)
    sequence = make_sequence(total, layers.parse_homogeneous(MODEL, "model"), 1)
    old, new = map(np.sort, np.split(np.random.default_rng(1).permutation(total), [REFERENCE_EVENTS]))
    text = b"".join(xmlout.quakeml_text(later := sequence.catalog.with_events(new), None)).decode()
    times = (datetime(1970, 1, 1) + timedelta(seconds=seconds) for seconds in later.events.time.epoch_s())
    events = [
        Listed(at, datetime(2020, 1, 1), one)
        for at, one in zip(times, re.findall(r"(?s)<event .*?</event>", text), strict=True)
    ]
    with tempfile.TemporaryDirectory() as name:
        with Output(Path(name, "reference")) as output:
            triplet.write(output, replace(sequence.catalog, events=sequence.truth).with_events(old))
        for count in options.events:
            catch_up(Path(name), {str(number): one for number, one in enumerate(events[:count])}, options.most)


if __name__ == "__main__":
    main()

"""One large cluster on Dask workers that each have half the memory of one process, beside that process."""

import argparse
import logging
import os
import re
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from distributed import LocalCluster
from harness import Cost, rtdd, timed
from scale import MODEL, made

from rtdd import geometry
from rtdd.formats import results
from rtdd.formats.models import layers


def on_workers(
    command: list[str | Path], folder: Path, workers: int, limit_mb: float, kill: bool
) -> tuple[Cost, float]:
    """The client's cost, and the most MB that a worker held. With `kill`, one dies in the third iteration."""
    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.ERROR}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, memory_limit=int(limit_mb * 1e6), **local) as cluster,
        ThreadPoolExecutor(1) as beside,
    ):
        run, peak_mb = beside.submit(timed, [*command, "--scheduler", cluster.scheduler_address], folder), 0.0
        while not run.done():
            for nanny in cluster.workers.values():
                with suppress(psutil.Error, ValueError):
                    peak_mb = max(peak_mb, psutil.Process(nanny.pid).memory_info().rss / 1e6 if nanny.pid else 0)
            if kill and (screen := folder / "screen.txt").exists() and "Iteration  2" in screen.read_text():
                os.kill(nanny.pid, signal.SIGKILL)
                kill = False
            time.sleep(0.05)
        return run.result(), peak_mb


def apart_in_errors(one: Path, other: Path) -> np.ndarray:
    """For each event, the most that its two places differ on any axis, in its errors."""
    (first, figures), (second, _) = (results.read_events(folder / "reloc-event.csv") for folder in (one, other))
    assert first.id.tolist() == second.id.tolist()
    error_km = np.column_stack([figures[name] for name in results.ERRORS])
    return np.abs(geometry.offsets_km(first.place, second.place) / error_km).max(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=200_000)
    parser.add_argument("--catalog", type=Path, help=f"a triplet for the model {MODEL}, in place of a synthetic one")
    parser.add_argument("--workers", type=int, default=4)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        catalog = options.catalog or made(work / "in", options.events, layers.parse_homogeneous(MODEL, "model"))
        command = rtdd("--reloc-catalog", catalog.absolute(), "--velocity-model", MODEL)
        alone = timed(command, work / "alone")
        print(*re.findall(r".* equations$", (work / "alone/screen.txt").read_text(), re.MULTILINE))
        print(f"One process: {alone.seconds:.0f} s, {alone.megabytes:.0f} MB", flush=True)
        for kill in (False, True):
            cost, worker_mb = on_workers(
                command, folder := work / str(kill), options.workers, alone.megabytes / 2, kill
            )
            apart, lost = apart_in_errors(work / "alone", folder), (folder / "screen.txt").read_text().count("was lost")
            print(
                f"{options.workers} workers of {alone.megabytes / 2:.0f} MB, {lost} lost: {cost.seconds:.0f} s;"
                f" the client held {cost.megabytes:.0f} MB and a worker {worker_mb:.0f} MB; the places differ by"
                f" a median of {np.median(apart):.4f} errors, and at most {apart.max():.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()

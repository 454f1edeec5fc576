"""Time the correlation kernel beside ObsPy's, and whole runs on an SDS archive beside pyrtdd's."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from compare import precision
from harness import rtdd, timed
from obspy.signal.cross_correlation import correlate_template, xcorr_max

from rtdd.correlation import pearson
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.support import parallel
from rtdd.support.arrays import as_index
from rtdd.waveforms import filters
from rtdd.workflows.demo.seismograms import write_archive
from rtdd.workflows.demo.sequence import make_sequence

_MODEL = "5.8,3.36"
# What both programs do: scrtdd's windows and limits, P on Z and S on N, in one band.
_LIKE_PYRTDD = (
    *("--profile", "scrtdd", "--set", "crossCorrelation.enable=true", "--set", "crossCorrelation.s-phase.components=N"),
    *("--set", "crossCorrelation.waveformFiltering.filterString=BW(2,2,16)"),
)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--events", type=int, nargs="*", default=[1000, 10_000], help="sizes of the whole runs")
    add("--pyrtdd", type=Path, default=Path(sys.executable), metavar="PYTHON", help="a Python with pyrtdd and ObsPy")
    add("--pyrtdd-up-to", type=int, default=1000, metavar="N", help="skip pyrtdd on larger catalogs")
    return parser.parse_args()


def compare_kernels() -> None:
    """A template of 100 samples at 101 lags, with 50 partners for each window; the peak is found too."""
    random = np.random.default_rng(1)
    data = filters.apply(filters.parse("BW(2,2,16)"), random.normal(size=(20_000, 1, 300)), 100)[..., 100:]
    long = as_index(np.repeat(np.arange(len(data)), 50))
    short, windows = (
        as_index((long + random.integers(1, 200, len(long))) % len(data)),
        pearson.windows_of(data, 50, 100),
    )
    began = time.perf_counter()
    for a, b in zip(short[:20_000], long, strict=False):
        xcorr_max(correlate_template(data[b, 0], data[a, 0, 50:150], method="direct"))
    theirs = 20_000 / (time.perf_counter() - began)
    print(f"{'ObsPy':18}{theirs:>12,.0f} pairs a second")
    for count in sorted({1, parallel.core_count()}):
        with parallel.threads(count):
            pearson.slide(windows, short[:100], long[:100])
            began = time.perf_counter()
            pearson.slide(windows, short, long)
        ours = len(long) / (time.perf_counter() - began)
        print(f"{f'rtdd, {count} threads':18}{ours:>12,.0f} pairs a second, {ours / theirs:.0f} times as many")


def compare_runs(count: int, options: argparse.Namespace, folder: Path) -> None:
    sequence = make_sequence(count, layers.parse_homogeneous(_MODEL, "model"), 1)
    with Output(folder) as output:
        triplet.write(output, sequence.catalog)
        output.csv("truth.csv", triplet.event_columns(sequence.truth))
        write_archive(output, "sds", sequence, 1)
    print(f"\n{count:,} events\n{'':26}{'seconds':>9}{'MB':>8}{'relocated':>11}{'relative m':>12}{'absolute m':>12}")
    command, source = rtdd("--reloc-catalog", folder, "--velocity-model", _MODEL), ("-I", f"sdsarchive://{folder}/sds")
    commands = {"rtdd, picks": command, "rtdd, default": [*command, *source]}
    if count <= options.pyrtdd_up_to:
        commands["rtdd, as pyrtdd"] = [*command, *source, *_LIKE_PYRTDD]
        if peers.has_pyrtdd(options.pyrtdd):
            commands["pyrtdd"] = peers.pyrtdd_command(options.pyrtdd.absolute(), folder, _MODEL, folder / "sds")
    seconds = {}
    for number, (name, words) in enumerate(commands.items()):
        cost = timed(words, work := folder / f"run-{number}", 3 if name != "pyrtdd" and count <= 1000 else 1)
        seconds[name] = cost.seconds
        print(
            f"{name:26}{cost.seconds:>9.2f}{cost.megabytes:>8.0f}{precision(work / 'reloc-event.csv', folder)}",
            flush=True,
        )
    if "pyrtdd" in seconds:
        ratios = (seconds["pyrtdd"] / seconds[f"rtdd, {name}"] for name in ("as pyrtdd", "default"))
        print("rtdd is {:.1f} times as fast with the same settings, and {:.1f} times with its own".format(*ratios))


def main() -> None:
    options = parse_arguments()
    compare_kernels()
    for count in options.events:
        with tempfile.TemporaryDirectory() as name:
            compare_runs(count, options, Path(name))


if __name__ == "__main__":
    main()

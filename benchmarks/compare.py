"""Time rtdd beside whichever peers are installed, and print ratios, memory and precision."""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import peers
from harness import Cost, FailedError, rtdd, timed

from rtdd.formats.hypodd.control import read_hypodd
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.support.parallel import core_count
from rtdd.workflows.demo.scoring import score
from rtdd.workflows.demo.sequence import make_sequence

Runner = Callable[[Path], Cost]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--events", type=int, nargs="*", help="sizes of synthetic catalogs (default: 1000 10000)")
    add("--swarm-size", type=int, help="split the synthetic catalogs into separate clusters of this many events")
    add("--catalog", type=Path, nargs="+", default=[], help="folders with a triplet, and truth.csv for precision")
    add("--control", type=Path, nargs="+", default=[], help="hypoDD control files, each beside its inputs")
    add("--velocity-model", default="5.8,3.36", metavar="VP,VS", help="homogeneous, which all peers can use")
    add("--hypodd", type=Path, metavar="DIR", help="the folder of the original ph2dt and hypoDD (default: PATH)")
    add("--hypodd-up-to", type=int, default=10_000, metavar="N", help="skip hypoDD on larger catalogs")
    add("--pyrtdd", type=Path, default=Path(sys.executable), metavar="PYTHON", help="a Python that has pyrtdd")
    add("--pyrtdd-up-to", type=int, default=2_000, metavar="N", help="skip pyrtdd on larger catalogs")
    add("--repeats", type=int, default=3, metavar="N", help="runs of rtdd, of which the median counts")
    return parser.parse_args()


def make_catalog(count: int, options: argparse.Namespace, folder: Path) -> Path:
    sequence = make_sequence(
        count, layers.parse_homogeneous(options.velocity_model, "--velocity-model"), 1, options.swarm_size
    )
    with Output(folder) as output:
        triplet.write(output, sequence.catalog)
        output.csv("truth.csv", triplet.event_columns(sequence.truth))
    return folder


def runners(catalog: Path, count: int, options: argparse.Namespace) -> dict[str, Runner]:
    chosen: dict[str, Runner] = {}
    for profile in ("default", "scrtdd") if count <= max(options.hypodd_up_to, options.pyrtdd_up_to) else ("default",):
        command = rtdd("--reloc-catalog", catalog, "--velocity-model", options.velocity_model, "--profile", profile)
        chosen[f"rtdd, {profile}"] = partial(timed, command, repeats=options.repeats)
    vp, vs = map(float, options.velocity_model.split(","))
    if count <= options.hypodd_up_to:
        chosen["rtdd, as hypoDD"] = partial(peers.run_hypodd, peers.ours, catalog, (vp, vs))
        if programs := peers.find_hypodd(options.hypodd):
            chosen["ph2dt + hypoDD"] = partial(peers.run_hypodd, peers.originals(programs), catalog, (vp, vs))
    if count <= options.pyrtdd_up_to and peers.has_pyrtdd(options.pyrtdd):
        chosen["pyrtdd"] = partial(
            timed, peers.pyrtdd_command(options.pyrtdd.absolute(), catalog, options.velocity_model)
        )
    return chosen


def precision(result: Path, catalog: Path) -> str:
    if not (catalog / "truth.csv").exists():
        return ""
    scored = score(triplet.read_events(result), triplet.read_events(catalog / "truth.csv"))
    return f"{scored.share:>11.1%}{scored.relative_m:>12.0f}{scored.absolute_m:>12.0f}"


def compare(catalog: Path, options: argparse.Namespace, work: Path) -> float:
    """Prints a table; returns the default profile's seconds."""
    count = len(triplet.read_events(catalog / "event.csv"))
    print(f"\n{catalog.name}: {count:,} events")
    print(f"{'':18}{'seconds':>9}{'MB':>8}{'relocated':>11}{'relative m':>12}{'absolute m':>12}")
    print(f"{'input':35}{precision(catalog / 'event.csv', catalog)}")
    seconds = {}
    for number, (name, run) in enumerate(runners(catalog, count, options).items()):
        try:
            cost = run(folder := work / str(number))
        except FailedError as error:
            print(f"{name:18}{error}")
            continue
        seconds[name] = cost.seconds
        print(
            f"{name:18}{cost.seconds:>9.2f}{cost.megabytes:>8.0f}{precision(folder / 'reloc-event.csv', catalog)}",
            flush=True,
        )
    for peer, ours in (
        ("ph2dt + hypoDD", "rtdd, default"),
        ("ph2dt + hypoDD", "rtdd, as hypoDD"),
        ("pyrtdd", "rtdd, scrtdd"),
    ):
        if peer in seconds and ours in seconds:
            print(f"{ours} is {seconds[peer] / seconds[ours]:.1f} times as fast as {peer}")
    return seconds.get("rtdd, default", float("nan"))


def compare_control(control: Path, options: argparse.Namespace, work: Path) -> None:
    """hypoDD alone, with whatever outputs the control file asks for."""
    print(f"\n{control.parent.name}/{control.name}")
    launchers: dict[str, tuple[peers.Launcher, int]] = {"rtdd": (peers.ours, options.repeats)}
    if programs := peers.find_hypodd(options.hypodd):
        launchers["hypoDD"] = peers.originals(programs), 1
    costs, results = [], []
    for name, (launch, repeats) in launchers.items():
        (folder := work / name).mkdir(parents=True)
        for file in filter(Path.is_file, control.parent.iterdir()):
            shutil.copyfile(file, folder / file.name)
        try:
            costs.append(timed([*launch("hypoDD"), control.name], folder, repeats))
            results.append(triplet.read_events(peers.keep_result(folder, read_hypodd(control).files.reloc)))
        except FailedError as error:
            print(f"{name:18}{error}")
            return
        print(f"{name:18}{costs[-1].seconds:>9.2f} s{costs[-1].megabytes:>8.0f} MB", flush=True)
    if len(costs) == 2:
        apart_m = score(results[0], results[1]).absolute_m
        print(f"rtdd is {costs[1].seconds / costs[0].seconds:.1f} times as fast, and a median of {apart_m:.1f} m away")


def main() -> None:
    options = parse_arguments()
    sizes = (
        options.events if options.events is not None else [] if options.catalog or options.control else [1000, 10_000]
    )
    found = {"hypoDD": peers.find_hypodd(options.hypodd), "pyrtdd": peers.has_pyrtdd(options.pyrtdd)}
    print(
        f"{core_count()} cores;",
        "; ".join(f"{name} {'found' if there else 'not found'}" for name, there in found.items()),
    )
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        for number, (title, run) in enumerate(runners(make_catalog(200, options, work / "warm"), 0, options).items()):
            if title.startswith("rtdd"):  # compiles the kernels, if they are not yet
                run(work / f"warm-up-{number}")
        print(f"rtdd --help: {timed(rtdd('--help'), work, 5).seconds:.2f} s")
        catalogs = [folder.absolute() for folder in options.catalog]
        catalogs += [make_catalog(count, options, work / f"synthetic-{count}") for count in sizes]
        previous = None
        for number, catalog in enumerate(catalogs):
            seconds = compare(catalog, options, work / f"runs-{number}")
            if previous:
                print(f"rtdd, default takes {seconds / previous[1]:.1f} times as long as on {previous[0]}")
            previous = catalog.name, seconds
        for number, control in enumerate(options.control):
            compare_control(control.absolute(), options, work / f"control-{number}")


if __name__ == "__main__":
    main()

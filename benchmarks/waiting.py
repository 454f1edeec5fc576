"""This version beside another: the first run, and a large catalog's relocation, SCML file and report."""

import argparse
import compileall
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

import browser
from harness import Cost, rtdd, timed

OWN = Path(__file__).resolve().parents[1]
MODEL = "5.8,3.36"


def triplet_in(folder: Path) -> str:
    return ",".join(str(folder.absolute() / f"{name}.csv") for name in ("station", "event", "phase"))


def of_version(checkout: Path, command: list[str | Path], folder: Path, cache: Path | None = None) -> Cost:
    variables = [f"PYTHONPATH={checkout.absolute()}", *[f"NUMBA_CACHE_DIR={cache}"] * bool(cache)]
    return timed(["env", *variables, *command], folder)


def show(work: str, ours: float, theirs: float, unit: str = "s") -> None:
    print(f"{work:28}{ours:>9.1f}{theirs:>9.1f} {unit:3}{ours / theirs:>7.2f}", flush=True)


def first_run(versions: list[Path], catalog: Path, work: Path, repeats: int) -> None:
    command = rtdd("--reloc-catalog", triplet_in(catalog), "--velocity-model", catalog.absolute() / "model.csv")
    seconds = [
        [of_version(version, command, work / "first", Path(tempfile.mkdtemp(dir=work))).seconds for version in versions]
        for _ in range(repeats)
    ]
    ours, theirs = map(statistics.median, zip(*seconds, strict=True))
    show("The first run", ours, theirs)


def relocating(versions: list[Path], catalog: Path, work: Path, repeats: int) -> None:
    """The two versions, and this one on one thread, take turns. The first round compiles, and does not count."""
    command = rtdd("--reloc-catalog", triplet_in(catalog), "--velocity-model", MODEL, "--output-dir", "out")
    runs, rounds = [*((version, command) for version in versions), (versions[0], [*command, "--threads=1"])], []
    for _ in range(repeats + 1):
        for number in range(len(runs)):
            shutil.rmtree(work / str(number), ignore_errors=True)
        rounds.append([of_version(*run, work / str(number)) for number, run in enumerate(runs)])
    seconds, megabytes = (
        [statistics.median(getattr(cost, name) for cost in costs) for costs in zip(*rounds[1:], strict=True)]
        for name in ("seconds", "megabytes")
    )
    show("Relocating", seconds[0], seconds[1])
    show("", megabytes[0], megabytes[1], "MB")
    show("On one thread, and on all", seconds[2], seconds[0])


def large_catalog(versions: list[Path], small: Path, large: Path, work: Path) -> None:
    """Each command first runs on the small catalog, which compiles what it needs. The report is of `relocating`."""

    def both(name: str, commands: list[list[str | Path]]) -> None:
        ours, theirs = (
            [of_version(version, command, work / str(number)) for command in commands][-1]
            for number, version in enumerate(versions)
        )
        show(name, ours.seconds, theirs.seconds)
        show("", ours.megabytes, theirs.megabytes, "MB")

    catalogs = {"small": triplet_in(small), "large": triplet_in(large)}
    both("Writing SCML", [rtdd("convert", files, "--to=scml", "--output", f"{n}.xml") for n, files in catalogs.items()])
    reading = [sys.executable, "-c", "import rtdd, sys; rtdd.read_catalog(sys.argv[1])"]
    both("Reading SCML", [[*reading, f"{name}.xml"] for name in catalogs])
    seconds = []
    for number, version in enumerate(versions):
        of_version(version, rtdd("report", "out"), folder := work / str(number))
        with browser.chromium() as chromium:
            began = time.perf_counter()
            with browser.opened(chromium, (folder / "out/report.html").as_uri()):
                seconds.append(time.perf_counter() - began)
        shutil.rmtree(folder)
    show("Opening the report", seconds[0], seconds[1])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("other", type=Path, help="a checkout of the other version, which runs in this environment")
    add("--first", type=Path, metavar="FOLDER", help="a triplet and model.csv, for the first run")
    add("--repeats", type=int, default=3, help="of the first run, and of the large relocation")
    add("--catalog", type=Path, nargs=2, metavar=("SMALL", "LARGE"), help=f"triplets for the model {MODEL}")
    options = parser.parse_args()
    for version in (OWN, options.other):  # as pip does when it installs
        compileall.compile_dir(version / "rtdd", quiet=1)
    print(f"{'':28}{'this':>9}{'other':>9}{'ratio':>11}")
    with tempfile.TemporaryDirectory() as name:
        if options.first:
            first_run([OWN, options.other], options.first, Path(name), options.repeats)
        if options.catalog:
            relocating([OWN, options.other], options.catalog[1], Path(name), options.repeats)
            large_catalog([OWN, options.other], options.catalog[0], options.catalog[1], Path(name))


if __name__ == "__main__":
    main()

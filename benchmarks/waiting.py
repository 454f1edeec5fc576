"""The waits around a relocation, beside those of another version: the first run, a large SCML file, a large report."""

import argparse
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


def large_catalog(versions: list[Path], small: Path, large: Path, work: Path) -> None:
    """Each command first runs on the small catalog, which compiles what it needs."""

    def both(name: str, commands: list[list[str | Path]]) -> None:
        ours, theirs = (
            [of_version(version, command, work / str(number)) for command in commands][-1]
            for number, version in enumerate(versions)
        )
        show(name, ours.seconds, theirs.seconds)
        show("", ours.megabytes, theirs.megabytes, "MB")

    catalogs = {"small": triplet_in(small), "large": triplet_in(large)}
    flags = ("--velocity-model", MODEL, "--output-dir", "out")
    both("Relocating", [rtdd("--reloc-catalog", files, *flags) for files in catalogs.values()])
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
    add("--repeats", type=int, default=3, help="of the first run")
    add("--catalog", type=Path, nargs=2, metavar=("SMALL", "LARGE"), help=f"triplets for the model {MODEL}")
    options = parser.parse_args()
    print(f"{'':28}{'this':>9}{'other':>9}{'ratio':>11}")
    with tempfile.TemporaryDirectory() as name:
        if options.first:
            first_run([OWN, options.other], options.first, Path(name), options.repeats)
        if options.catalog:
            large_catalog([OWN, options.other], options.catalog[0], options.catalog[1], Path(name))


if __name__ == "__main__":
    main()

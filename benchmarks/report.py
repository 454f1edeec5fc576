"""Time the report of a large catalog: writing it, opening it and zooming its map."""

import argparse
import tempfile
import time
from pathlib import Path

import browser
from harness import rtdd, timed

from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.workflows.demo.sequence import make_sequence


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000)
    count = parser.parse_args().events
    with tempfile.TemporaryDirectory() as name, browser.chromium() as chromium:
        with Output(folder := Path(name)) as output:
            triplet.write(output, make_sequence(count, layers.parse_homogeneous("5.8,3.36", "model"), 1).catalog)
        timed(rtdd("--reloc-catalog", ".", "--velocity-model", "5.8,3.36", "--output-dir", "out"), folder)
        cost, page_file = timed(rtdd("report", "out"), folder), folder / "out/report.html"
        print(f"{count:,} events: written in {cost.seconds:.1f} s, {page_file.stat().st_size / 1e6:.1f} MB", flush=True)
        began = time.perf_counter()
        with browser.opened(chromium, page_file.as_uri()) as page:
            opened = time.perf_counter()
            page.evaluate("Plotly.relayout('map', {'xaxis.range': [-3, 3], 'yaxis.range': [-3, 3]}).then(() => 0)")
            print(
                f"With no graphics card it opens in {opened - began:.1f} s, and zooms in"
                f" {time.perf_counter() - opened:.1f} s"
            )


if __name__ == "__main__":
    main()

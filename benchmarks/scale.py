"""Time and memory against size, threads, the model and the catalog's shape; and the equation pass against memory."""

import argparse
import re
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np
from compare import precision
from harness import Cost, rtdd, timed

from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.inversion.engine import Engine
from rtdd.inversion.normal_equations import assemble, multiply
from rtdd.inversion.solvers import make_solver
from rtdd.inversion.weighting.adaptive.policy import AdaptivePolicy
from rtdd.profile import loader
from rtdd.support import parallel
from rtdd.support.resources import shipped
from rtdd.traveltime.interface import Model
from rtdd.workflows.demo.sequence import make_sequence
from rtdd.workflows.inputs import sources
from rtdd.workflows.steps.cluster import form_clusters
from rtdd.workflows.steps.pair import pair
from rtdd.workflows.steps.records import Inputs, stated_uncertainties_s
from rtdd.workflows.steps.select import select_picks
from rtdd.workflows.steps.starts import check_starts

MODEL = "5.8,3.36"


def run(title: str, catalog: Path, folder: Path, *flags: str, model: str = MODEL, repeats: int = 1) -> Cost:
    command = rtdd("--reloc-catalog", catalog.absolute(), "--velocity-model", model, *flags)
    cost = timed(command, folder := folder / str(time.time_ns()), repeats)
    screen = (folder / "screen.txt").read_text()
    equations = int(re.findall(r"pairs, ([\d,]+) equations", screen)[0].replace(",", ""))
    figures = f"{cost.seconds:>9.2f}{cost.megabytes:>7.0f}{1e9 * cost.seconds / equations:>8.0f}"
    print(f"{title:28}{figures}{precision(folder / 'reloc-event.csv', catalog)}", flush=True)
    return cost


def made(folder: Path, count: int, model: Model, swarm_size: int | None = None) -> Path:
    sequence = make_sequence(count, model, 1, swarm_size)
    with Output(folder) as output:
        triplet.write(output, sequence.catalog)
        output.csv("truth.csv", triplet.event_columns(sequence.truth))
    return folder


def equation_pass(folder: Path, model: Model) -> None:
    """The bytes that assembling must read and write, against copying as many."""

    def best_s(step: Callable[[], object]) -> float:
        return min(timeit.repeat(step, number=1, repeat=4))

    catalog, settings = sources.read_catalog(sources.catalog_files(folder)), loader.load("default", None, [])
    inputs = Inputs(catalog, model, settings)
    problem = form_clusters(pair(check_starts(select_picks(inputs)))).problem
    assert problem is not None
    system = problem.forward.system
    engine = Engine(system, problem.starts.place, problem.forward, make_solver("CG", system, 1e-4))
    policy = AdaptivePolicy(
        system, inputs.profile, stated_uncertainties_s(catalog, system), problem.starts, problem.scales
    )
    rows, links, normal = engine.linearise(policy.weigh(0, engine.state)), system.links, engine.normal
    of_pairs = sum(array.nbytes for array in (links.event1, links.event2, normal.coupling, normal.diagonal))
    of_equations = (links.slot1, links.slot2, rows.gradient, rows.residual_s, rows.weight.root, normal.mean_weight)
    source, target = np.ones((2, of_pairs // 8))
    copy_s = best_s(lambda: parallel.divide(lambda a, b: np.copyto(target[a:b], source[a:b]), len(source)))
    pass_s, vector = best_s(lambda: assemble(system, rows, normal)), np.ones((2, *normal.right.shape))
    product_s = best_s(lambda: multiply(system, normal, vector[0], np.ones(system.cluster_count, bool), vector[1]))
    moved = of_pairs + sum(array.nbytes for array in of_equations)
    print(f"A copy moves {2 * source.nbytes / copy_s / 1e9:.1f} GB/s")
    print(f"The solver's product moves {of_pairs / product_s / 1e9:.1f} GB/s")
    print(f"The equation pass moves {moved / pass_s / 1e9:.1f} GB/s: {1e9 * pass_s / links.equation_count:.1f} ns each")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, nargs="+", default=[10_000, 100_000, 500_000])
    parser.add_argument("--catalog", type=Path, nargs="+", help="folders with a triplet and truth.csv, by rising size")
    options, plain = parser.parse_args(), layers.parse_homogeneous(MODEL, "model")
    with tempfile.TemporaryDirectory() as name, parallel.threads(None):
        work, layered = Path(name), shipped("share") / "models/demo.csv"
        small, *larger = options.catalog or [made(work / f"{count} events", count, plain) for count in options.events]
        print(f"{'':28}{'seconds':>9}{'MB':>7}{'ns/eq':>8}{'relocated':>11}{'relative m':>12}{'absolute m':>12}")
        run(small.name, small, work, repeats=3)
        for catalog in larger:
            run(catalog.name, catalog, work)
        middle = next(iter(larger), small)
        run(f"{middle.name}, one thread", middle, work, "--threads=1")
        run("10,000, homogeneous", made(work / "plain", 10_000, plain), work, repeats=3)
        run(
            "10,000, layered", made(work / "layered", 10_000, layers.read(layered)), work, model=str(layered), repeats=3
        )
        run("a swarm of 20,000", made(work / "swarm", 20_000, plain, 20_000), work)
        run("5,000 clusters of 12", made(work / "clusters", 60_000, plain, 12), work)
        equation_pass(middle, plain)


if __name__ == "__main__":
    main()

"""Time single events against a large reference, and a burst of them posted to the service."""

import argparse
import os
import subprocess
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import harness
import numpy as np
from servers import free_port

import rtdd
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.workflows.demo.sequence import make_sequence
from rtdd.workflows.results import xmlout

MODEL, TOKEN = "5.8,3.36", "a-token-for-the-benchmark"


def ask(url: str, body: bytes | None = None) -> str:
    with urllib.request.urlopen(urllib.request.Request(url, body, {"Authorization": f"Bearer {TOKEN}"})) as reply:
        return str(reply.read().decode())


def one_by_one(reference: Path, bodies: list[bytes]) -> None:
    relocator, seconds = rtdd.Relocator(reference, MODEL), []
    for body in bodies:
        (file := reference.parent / "event.xml").write_bytes(body)
        event, began = rtdd.read_catalog(file, reference / "station.csv"), time.perf_counter()
        assert len(relocator.relocate(event).events) == 1
        seconds.append(time.perf_counter() - began)
    print(
        f"One event: median {1000 * np.median(seconds):.1f} ms, 95% within {1000 * np.quantile(seconds, 0.95):.1f} ms"
    )


def burst(reference: Path, bodies: list[bytes]) -> None:
    url, waits_s = f"http://127.0.0.1:{(port := free_port())}", []
    command = harness.rtdd(
        "serve", "--reference", reference, "--velocity-model", MODEL, f"--port={port}", "--verbosity=1"
    )
    with subprocess.Popen(command, cwd=reference.parent, env=os.environ | {"RTDD_TOKEN": TOKEN}) as service:
        try:
            while service.poll() is None:
                with suppress(OSError):
                    ask(f"{url}/health")
                    break
                time.sleep(0.2)
            with ThreadPoolExecutor(4) as pool:
                began, posts = time.perf_counter(), [pool.submit(ask, f"{url}/events", body) for body in bodies]
                while not all(post.done() for post in posts) or '"waiting":0' not in ask(f"{url}/health"):
                    asked = time.perf_counter()
                    ask(url)
                    waits_s.append(time.perf_counter() - asked)
                    time.sleep(0.5)
            seconds, count = time.perf_counter() - began, ask(f"{url}/fdsnws/event/1/query?format=csv").count("\n") - 1
            print(f"Burst: {count:,} of {len(bodies):,} relocated in {seconds:.0f} s")
            print(f"The home page meanwhile: median {np.median(waits_s):.2f} s, longest {max(waits_s):.2f} s")
        finally:
            service.terminate()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="in the reference")
    parser.add_argument("--burst", type=int, default=1000)
    options = parser.parse_args()
    sequence = make_sequence(options.events + options.burst, layers.parse_homogeneous(MODEL, "model"), 1)
    old, new = np.split(np.random.default_rng(1).permutation(options.events + options.burst), [options.events])
    later = sequence.catalog.with_events(np.sort(new))
    bodies = [b"".join(xmlout.scml_text(later.with_events(np.array([row])), None, None)) for row in range(len(new))]
    with tempfile.TemporaryDirectory() as name:
        with Output(reference := Path(name, "reference")) as output:
            triplet.write(output, replace(sequence.catalog, events=sequence.truth).with_events(np.sort(old)))
        one_by_one(reference, bodies[:300])
        burst(reference, bodies)


if __name__ == "__main__":
    main()

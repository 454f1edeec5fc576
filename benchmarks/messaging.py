"""Time the answer to a message from the broker, beside the answer to the same kind of event when it is posted."""

import argparse
import json
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import harness
import numpy as np
import servers
from broker import Broker, Sent, notifiers
from service import MODEL, TOKEN, ask

from rtdd.database.connection import Database
from rtdd.database.seiscomp.objects import store_origin
from rtdd.formats.models import layers
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.formats.xml.scml import ScmlFile
from rtdd.formats.xml.stream import XmlFile, parse
from rtdd.messaging import bodies
from rtdd.workflows.demo.sequence import make_sequence
from rtdd.workflows.results import xmlout

Trial = Callable[[bytes], Callable[[], object]]
"""Given an event as SCML, does what is not to be timed, and returns what announces the event."""


@contextmanager
def serving(folder: Path, broker: Broker) -> Iterator[str]:
    url = f"http://127.0.0.1:{(port := servers.free_port())}"
    flags = ["--reference=reference", "--velocity-model", MODEL, "--set=performance.delayTime=0", "--verbosity=1"]
    command = harness.rtdd("serve", *flags, f"--port={port}", f"--state={port}", "-H", broker.address)
    with subprocess.Popen(command, cwd=folder, env=os.environ | {"RTDD_TOKEN": TOKEN}) as service:
        try:
            while service.poll() is None:
                with suppress(OSError):
                    if json.loads(ask(f"{url}/health"))["status"] == "ok" and broker.hears("EVENT"):
                        break
                time.sleep(0.2)
            yield url
        finally:
            service.terminate()


def objects_of(document: bytes) -> tuple[list[bytes], bytes, str, str]:
    """The picks, the origin, and the ids of the origin and the event."""
    *picks, origin, event = (
        data for section, data in ScmlFile(XmlFile("", document)).objects(12) if section != "Inventory"
    )
    return picks, origin, parse(origin).get("publicID"), parse(event).get("publicID")


def announcement(origin_id: str, event_id: str) -> bytes:
    event = f'<Event publicID="{event_id}"><preferredOriginID>{origin_id}</preferredOriginID></Event>'
    return notifiers(
        ("EventParameters", "add", event), (event_id, "add", f"<OriginReference>{origin_id}</OriginReference>")
    )


def by_messages(broker: Broker, document: bytes) -> Callable[[], object]:
    picks, origin, *ids = objects_of(document)
    located, announced = bodies.notifying([*picks, origin], 12), announcement(*ids)
    return lambda: [broker.publish("LOCATION", located), broker.publish("EVENT", announced)]  # type: ignore[func-returns-value]


def by_database(broker: Broker, database: Database, document: bytes) -> Callable[[], object]:
    picks, origin, origin_id, event_id = objects_of(document)
    with database.session(writable=True) as session:
        run = session.connection.exec_driver_sql
        number = run("INSERT INTO Object (_timestamp) VALUES (now()) RETURNING _oid").scalar()
        run("INSERT INTO PublicObject VALUES (%s, %s)", (number, event_id))
        run("INSERT INTO Event (_oid, _parent_oid, m_preferredOriginID) VALUES (%s, 1, %s)", (number, origin_id))
    store_origin(database, origin, picks, event_id)
    return partial(broker.publish, "EVENT", announcement(origin_id, event_id))


def keep(database: Database, sent: Sent) -> None:
    """Store a solution's id as scmaster does. The service sends again what it does not find in the database."""
    origin = next(element for element in parse(sent.xml).iter("{*}Origin"))
    with database.session(writable=True) as session:
        run = session.connection.exec_driver_sql
        number = run("INSERT INTO Object (_timestamp) VALUES (now()) RETURNING _oid").scalar()
        run("INSERT INTO PublicObject VALUES (%s, %s)", (number, origin.get("publicID")))


def compare(name: str, broker: Broker, url: str, trial: Trial, documents: Sequence[bytes]) -> None:
    """The two ways take turns. Each is timed until the broker has the solution."""
    seconds: list[float] = []
    for number, document in enumerate(documents):
        announce = trial(document) if number % 2 else partial(ask, f"{url}/events", document)
        time.sleep(0.1)
        began = time.perf_counter()
        announce()
        broker.news.get(timeout=120)
        seconds.append(time.perf_counter() - began)
    time.sleep(2)
    if len(broker.sent) != len(documents):
        raise harness.FailedError(f"{len(broker.sent)} answers came to {len(documents)} events")
    posted, heard = (1000 * np.median(seconds[first::2]) for first in (4, 5))
    print(f"{name}: {heard:.0f} ms from a message, {posted:.0f} ms from a post; ratio {heard / posted:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=100_000, help="in the reference")
    parser.add_argument(
        "--schema", type=Path, help="an SQLite file with SeisComP's empty tables, to time PostgreSQL too"
    )
    options, count = parser.parse_args(), 104
    sequence = make_sequence(options.events + count, layers.parse_homogeneous(MODEL, "model"), 1)
    old, new = np.split(np.random.default_rng(1).permutation(options.events + count), [options.events])
    later = sequence.catalog.with_events(np.sort(new))
    documents = [b"".join(xmlout.scml_text(later.with_events(np.array([row])), None, None)) for row in range(count)]
    with tempfile.TemporaryDirectory() as name:
        with Output(Path(name, "reference")) as output:
            triplet.write(output, replace(sequence.catalog, events=sequence.truth).with_events(np.sort(old)))
        with Broker().running() as broker, serving(Path(name), broker) as url:
            compare("With no database", broker, url, partial(by_messages, broker), documents)
        if options.schema:
            with servers.started("postgresql") as server:
                address = server.copy(shutil.copyfile(options.schema, Path(name, "empty.db")), "seiscomp")
                broker = Broker(address, store=partial(keep, database := Database(address)))
                with broker.running(), serving(Path(name), broker) as url:
                    compare("With PostgreSQL", broker, url, partial(by_database, broker, database), documents)


if __name__ == "__main__":
    main()

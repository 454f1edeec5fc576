import codecs
import gzip
import logging

import pytest

from rtdd.formats import registry

SAVINGS = {
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no last newline": lambda text: text.rstrip().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "padded lines": lambda text: (" " + text.replace("\n", " \t\n ")).encode(),
}


@pytest.fixture(params=SAVINGS)
def saving(request):
    return SAVINGS[request.param]


@pytest.fixture
def write(tmp_path):
    """Writes files under these names into a folder, and returns their paths."""

    def to_folder(files, folder="in"):
        paths = [tmp_path / folder / name for name in files]
        for path, text in zip(paths, files.values(), strict=True):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return paths

    return to_folder


@pytest.fixture
def read(write, caplog):
    caplog.set_level(logging.INFO, "rtdd")
    return lambda files, **options: registry.read(write(files), **options)


@pytest.fixture
def read_folder(write, caplog, tmp_path):
    caplog.set_level(logging.INFO, "rtdd")

    def whole(files):
        write(files)
        return registry.read(registry.find_in(tmp_path / "in"))

    return whole


@pytest.fixture
def plain():
    """A catalog as lists that compare: its events, and its picks with their stations' places."""

    def listed(catalog):
        events, picks = catalog.events, catalog.picks
        origins, arrivals = (table.time.to_datetime64().astype(str).tolist() for table in (events, picks))
        names, places = map(catalog.describe_pick, range(len(picks))), catalog.stations.place[picks.station].tolist()
        return (
            list(zip(events.id.tolist(), origins, events.place.tolist(), strict=True)),
            list(zip(names, arrivals, places, strict=True)),
        )

    return listed

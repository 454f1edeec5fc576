"""A made-up format: a line that says which tables follow, and then those tables with blank lines between them."""

import io

from rtdd.catalog import assembly
from rtdd.catalog.tables import Catalog, Picks
from rtdd.formats.readers import EventReader, InputFile, PickReader, StationReader
from rtdd.formats.scrtdd import triplet
from rtdd.formats.tables import stations as station_tables
from rtdd.formats.text.render import CsvWriter
from rtdd.formats.text.sheet import Sheet
from rtdd.formats.text.timestamps import read_times
from rtdd.formats.writers import Writer
from rtdd.support.arrays import as_index

KINDS = ("stations", "events", "picks", "events+picks", "stations+events+picks")


def sheets(file):
    mark, _, body = file.data.partition(b"\n")
    tables = (Sheet(text, str(file.path), triplet.LAYOUTS) for text in body.split(b"\n\n"))
    return dict(zip(mark.decode().removeprefix("TOY ").split("+"), tables, strict=True))


def read_stations(file):
    return station_tables.read(InputFile(file.path, file.data.partition(b"\n")[2].split(b"\n\n")[0] + b"\n"))


def read_events(file):
    return triplet.events_of(sheets(file)["events"].read(["isotime"]))


def read_picks(files, companions):
    file, *_ = files
    stations = read_stations(file) if "stations" in sheets(file) else companions.stations
    events = read_events(file) if "events" in sheets(file) else companions.events
    cells = sheets(file)["picks"].read(["isotime"])
    text = cells.labels
    owners = assembly.find_owners(text["eventId"], triplet.read_station_codes(cells), events, stations, cells.where)
    uncertainties_s = (text[f"{side}Uncertainty"].to_array().astype(float) for side in ("lower", "upper"))
    times = read_times(cells, "isotime")
    picks = Picks(*map(as_index, owners), text["type"], times, *uncertainties_s, text["channelCode"])
    return Catalog(stations, events, picks)


def write(output, export):
    catalog = export.catalog
    tables = triplet.station_columns(catalog.stations), triplet.event_columns(catalog.events)
    texts = {}
    for name, columns in zip(KINDS, (*tables, triplet.pick_columns(catalog)), strict=False):
        CsvWriter().write(buffer := io.BytesIO(), columns)
        texts[name] = buffer.getvalue().decode()
    for kind in KINDS:
        output.text(kind, f"TOY {kind}\n" + "\n".join(texts[name] for name in kind.split("+")))


def find_in(folder):
    return list(folder.glob(KINDS[-1]))


def marked(kind):
    return f"toy {kind}", lambda file: file.words == ["TOY", kind]


READERS = [
    StationReader(*marked("stations"), read_stations),
    EventReader(*marked("events"), read_events),
    PickReader(*marked("picks"), read_picks),
    PickReader(*marked("events+picks"), read_picks, has_events=True),
    PickReader(*marked("stations+events+picks"), read_picks, has_events=True, has_stations=True),
]
WRITERS = {"toy": Writer(write)}

"""What a table holds and who wrote it, from its header alone."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache

from rtdd.formats.column_names import ColumnNames
from rtdd.formats.readers import InputFile
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.support.errors import InputError
from rtdd.support.text import is_parquet, plain_name

TIME_PARTS = tuple(f"isotime{number}" for number in range(2, 7))
"""The further columns of a time that is spread over two or six."""

_EVENT_IDS = ("event_index", "event_idx", "eventId", "evid")
_DEPTHS = ("depth km", "depth m", "z km", "z")
_MAP = {
    "latitude": ("lat", "latitude deg"),
    "longitude": ("lon", "long", "longitude deg"),
    "x": ("x km",),
    "y": ("y km",),
}
_CODES = {
    "networkCode": ("network", "net"),
    "locationCode": ("location", "loc"),
    "channelCode": ("channel",),
    "stationCode": ("station_id", "station", "sta", "id"),
}
_OF_EVENTS = _MAP | {
    "id": ("idx", *_EVENT_IDS),
    "isotime": ("origin time", "event time", "time", "datetime"),
    "depth": _DEPTHS,
    "magnitude": ("mag",),
}
_OF_PICKS = _CODES | {
    "eventId": _EVENT_IDS,
    "isotime": ("phase_time", "time_pick", "pick_time", "arrival_time", "timestamp", "time"),
    "type": ("phase_type", "phase"),
    "score": ("phase_score", "probability", "prob"),
    "lowerUncertainty": ("uncertainty",),
    "mask": ("adloc_mask",),
    "index": ("pick_index", "Unnamed: 0"),
}
_OF_STATIONS = _MAP | _CODES | {"elevation": ("elevation m", "elev", "elevation km"), "z": ("z km",)}
_PICK_OPTIONS = ("networkCode", "locationCode", "channelCode", "score", "lowerUncertainty", "upperUncertainty", "mask")

STATIONS = Layout(
    "station",
    ("latitude", "longitude", "elevation", "stationCode"),
    ("networkCode", "locationCode", "x", "y"),
    _OF_STATIONS,
)
LOCAL_STATIONS = Layout("station", ("stationCode", "x", "y", "z"), ("networkCode", "locationCode"), _OF_STATIONS)
EVENTS = Layout(
    "event", ("id", "isotime", "latitude", "longitude", "depth"), ("magnitude", "x", "y", *TIME_PARTS), _OF_EVENTS
)
LOCAL_EVENTS = Layout("event", ("id", "isotime", "x", "y", "depth"), ("magnitude", *TIME_PARTS), _OF_EVENTS)
PICKS = Layout("phase", ("eventId", "isotime", "type", "stationCode"), (*_PICK_OPTIONS, *TIME_PARTS), _OF_PICKS)
LOOSE_PICKS = Layout("picker's", ("isotime", "type", "stationCode"), (*_PICK_OPTIONS, "index", *TIME_PARTS), _OF_PICKS)
"""Picks of no event, as they went into an associator."""
ASSIGNMENTS = Layout("assignment", ("pick_index", "eventId", "gamma_score"), (), _OF_PICKS)
"""GaMMA's own result: which of the loose picks belongs to which event."""

# A table has the first layout whose columns it has. Picks often carry their station's or their event's columns too.
_IN_TURN = (PICKS, EVENTS, LOCAL_EVENTS, ASSIGNMENTS, LOOSE_PICKS, STATIONS, LOCAL_STATIONS)
_PROGRAMS = {
    "rtdd": {"isotime", "stationcode"},
    "ADLoc": {"adlocscore", "adlocmask", "stationtermtimep"},
    "GaMMA": {"gammascore", "probgamma", "probgmma", "sigmatime", "covariance", "eventindex"},
    "PyOcto": {"pickidx", "idx"},
}
_DELIMITER = re.compile(r"[,;\t|]")
_PUNCTUATION = re.compile(r"[^\w,;\t| \n]+|_")


def layouts_for(names: ColumnNames) -> Sequence[Layout]:
    """The layouts in their turn, with the user's own names for columns before all others."""
    return [with_names(layout, names.of_table(layout.kind)) for layout in _IN_TURN]


def with_names(layout: Layout, names: Mapping[str, Sequence[str]]) -> Layout:
    """The layout, with these names for some of its columns before their usual ones."""
    return replace(layout, preferred={**layout.preferred, **names}) if names else layout


def sheet_of(file: InputFile, *layouts: Layout) -> Sheet:
    """The whole table. Raises InputError, which says what was expected, if it has none of the layouts."""
    if file.content is None and is_parquet(file.path):
        return Sheet.open(file.path, *layouts)
    return Sheet(file.data, str(file.path), layouts)


def header_of(file: InputFile) -> Sheet | None:
    """A table with the file's header and no rows. None if the file is no table of stations, events or picks."""
    if __name__ not in file.found:
        file.found[__name__] = _find_header(file)
    return file.found[__name__]


def _find_header(file: InputFile) -> Sheet | None:
    layouts = layouts_for(file.columns)
    if file.opening.startswith(b"PAR1") and file.content is None:
        return _first_fit(file, layouts)
    # A folder may hold thousands of other files, so lines are first sifted all at once.
    known, lines = _known_names(file.columns), file.head.split("\n")
    for line, plain in zip(lines, _PUNCTUATION.sub("", file.head.lower()).split("\n"), strict=True):
        cells = _DELIMITER.split(plain.replace(" ", "")) if _DELIMITER.search(line) else plain.split()
        if len(known.intersection(cells)) >= 3 and (
            sheet := _first_fit(InputFile(file.path, f"{line}\n".encode()), layouts, known.intersection(cells))
        ):
            return sheet
    return None


@cache
def _known_names(names: ColumnNames) -> frozenset[str]:
    layouts = layouts_for(names)
    return frozenset(spelling for layout in layouts for name in layout.required for spelling in layout.spellings(name))


def _first_fit(file: InputFile, layouts: Sequence[Layout], cells: frozenset[str] | None = None) -> Sheet | None:
    for layout in layouts:
        if cells is None or all(cells.intersection(layout.spellings(name)) for name in layout.required):
            with suppress(InputError):
                return sheet_of(file, layout)
    return None


def has_layout(file: InputFile, *layouts: Layout) -> bool:
    """Whether the file is a table with one of these layouts."""
    sheet = header_of(file)
    return sheet is not None and any(sheet.layout.required == layout.required for layout in layouts)


def program_of(file: InputFile) -> str:
    """The program whose columns the table has, or nothing."""
    sheet = header_of(file)
    names = set(map(plain_name, sheet.header if sheet else ()))
    return next((program for program, marks in _PROGRAMS.items() if names & marks), "")


def refusal(file: InputFile) -> InputError:
    """The error for a file that no reader knows. For a table it says which columns lack, and how to name them."""
    layouts = [layout for layout in layouts_for(file.columns) if layout.kind in ("station", "event", "phase")]
    layouts = sorted(
        (layout for layout in layouts if "x" not in layout.required), key=lambda one: one.kind != "station"
    )
    try:
        sheet_of(file, *layouts)
    except InputError as error:
        if "expected a header" not in str(error) and "has no column" not in str(error):
            return error
        return InputError(f"{error}. {ColumnNames.HOW}")
    return InputError(f"{file.path}: found the header too far down, expected it within the first 10,000 bytes")

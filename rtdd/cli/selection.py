"""The flags that choose among a database's events by time, place and id."""

import argparse
from datetime import datetime

from rtdd.catalog.observatory.origin_selection import Criteria
from rtdd.formats.text.timestamps import parse_moment
from rtdd.support.errors import InputError, shown


def selection_of(options: argparse.Namespace) -> Criteria:
    """What `--begin`, `--end`, `--area` and `--events` ask for."""
    begin, end = time_of_flag(options.begin, "begin"), time_of_flag(options.end, "end")
    if begin and end and begin > end:
        raise InputError(f"--begin is after --end ({begin} and {end})")
    ids = None if options.event_ids is None else [name.strip() for name in options.event_ids.split(",")]
    return Criteria(begin, end, area=_area(options.area), event_ids=ids)


def time_of_flag(text: str | None, name: str) -> datetime | None:
    """The UTC time that the flag of this name was given, or None if it was not."""
    if text is None:
        return None
    if (parsed := parse_moment(text)) is None:
        raise InputError(
            f'--{name.replace("_", "-")}: found {shown(text)}, expected a time such as "2018-11-27 00:00:00"'
        )
    return parsed


def _area(text: str | None) -> tuple[float, float, float, float] | None:
    if text is None:
        return None
    try:
        south, west, north, east = map(float, text.split(","))
        if -90 <= south <= north <= 90 and -360 <= west <= 360 and -360 <= east <= 360:
            return south, west, north, east
    except ValueError:
        pass
    raise InputError(f"--area: found {shown(text)}, expected SOUTH,WEST,NORTH,EAST in degrees, with south below north")

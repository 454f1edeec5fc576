"""Telling dt.ct, dt.cc and the two programs' control files from all other files, by their beginnings."""

import re
from enum import Enum

from rtdd.formats.readers import InputFile


class Kind(Enum):
    """What a file is."""

    CATALOG_TIMES = "dt.ct"
    CORRELATION_TIMES = "dt.cc"
    HYPODD_CONTROL = "hypoDD.inp"
    GROWCLUST_CONTROL = "growclust.inp"


CONTROLS = (Kind.HYPODD_CONTROL, Kind.GROWCLUST_CONTROL)

_NUMBER = r"[\s,]+[-+−]?[\d.]+([eEdD][-+]?\d+)?"
_PAIR = re.compile(rf"\s*#[\s,]*[^\s,]+[\s,]+[^\s,]+({_NUMBER})?[\s,]*")
_ROWS = {
    Kind.CATALOG_TIMES: re.compile(rf"\s*[^\s,]+({_NUMBER}){{3}}[\s,]+[PSps]"),
    Kind.CORRELATION_TIMES: re.compile(rf"\s*(\w\w )?\s*[^\s,]+({_NUMBER}){{2}}[\s,]+[PSps]"),
}
_GROWCLUST = re.compile(r"\s*\d\b.*\n.*[A-Za-z].*\n\s*\d\b.*\n.*[A-Za-z].*\n\s*\d[\s,]+\d\d\b")
_HYPODD_VERSION = re.compile(r"(?i)\s*hypodd_v?2\s*")
# Nine names, of which those of the events and the stations cannot be blank; then IDAT IPHA DIST, and OBSCC OBSCT.
_HYPODD = re.compile(
    r"(.*\n){2}( *[^\s#]+\s*?\n){2}(.*\n){5}[ \t]*[0-3][ \t,]+[123][ \t,]+-?[\d.]+.*\n[ \t]*-?\d+[ \t,]+-?\d"
)


def kind_of(file: InputFile) -> Kind | None:
    """What the file is, or None if it is none of these."""
    if not (lines := file.lines):
        return None
    if lines[0].lstrip().startswith("#"):
        first = lines.index(file.uncommented[0]) if file.uncommented else 0
        if not (first and _PAIR.fullmatch(lines[first - 1])):
            return None
        return next((kind for kind, row in _ROWS.items() if row.match(lines[first])), None)
    if _GROWCLUST.match("\n".join(line[:300] for line in lines[:5])):
        return Kind.GROWCLUST_CONTROL
    uncommented = "\n".join([line[:300] for line in file.head.split("\n") if "*" not in line[:2]][:11])
    return Kind.HYPODD_CONTROL if _HYPODD_VERSION.fullmatch(lines[0]) or _HYPODD.match(uncommented) else None

"""A list of origin ids: a CSV file with a column `origin`, as `sclistorg` prints it."""

import csv
import io
import logging
import re
from collections.abc import Mapping

import numpy as np

from rtdd.catalog.columns import Labels
from rtdd.catalog.observatory.bulletin import Bulletin
from rtdd.formats.scrtdd import triplet
from rtdd.formats.text.cells import tidy
from rtdd.formats.text.render import Column, Numbers, as_strings
from rtdd.formats.text.sheet import Layout, Sheet
from rtdd.support.arrays import Ints
from rtdd.support.errors import InputError, counted, shown

log = logging.getLogger(__name__)

_LAYOUT = Layout("origin list", ("origin",), (), {"origin": ("originId", "seiscompId")})
_HEADER = re.compile(r'(?im)^#?(.*[,;\t|])?[ "]*(origin(_?id)?|seiscompId)[ "]*([,;\t|]|$)')


def read(data: bytes, source: str) -> Mapping[str, int]:
    """Each origin id once, with the number of its line. Ids alone, with no header, are a list too."""
    if not (text := data.decode()).strip():  # any format's empty file ends up here
        raise InputError(f"{source}: the file is empty, expected a catalog or a list of origin ids")
    if (header := _HEADER.search(text)) and (header[1] or header[4]):
        cells = Sheet(data, source, [_LAYOUT]).read()
        listed = list(zip(cells.labels["origin"].tolist(), cells.lines, strict=True))
    else:
        skipped = text.count("\n", 0, header.end()) + 1 if header else 0
        lines = list(enumerate(io.StringIO(text), 1))[skipped:]
        if not header and lines and len(next(csv.reader([re.sub(r"[;\t]", ",", lines[0][1])]), [])) > 1:
            raise InputError(
                f"{source}, line 1: found {shown(lines[0][1].strip())}, expected a header with the column origin"
            )
        listed = [(tidy(line), number) for number, line in lines if not line.lstrip().startswith("#")]
    line_of: dict[str, int] = {}
    repeats = [name for name, number in listed if name and line_of.setdefault(name, number) != number]
    if repeats:
        log.warning("%s: %s repeated and taken once, such as %s", source, counted(len(repeats), "origin"), repeats[0])
    if not line_of:
        raise InputError(f"{source}: found no origin id, expected one on each line below the header origin")
    return line_of


def recognises(data: bytes) -> bool:
    """Whether text is such a list: it has a column `origin`, or it is none of a catalog's three tables."""
    try:
        Sheet(data, "", triplet.LAYOUTS)
    except InputError:
        return True
    return bool(re.search(rb"(?i)(^|[,;\t\"])origin[,;\t\"\n]", data[:10_000]))


def has_header(data: bytes) -> bool:
    """Whether the text has a header with a column of origin ids near its start."""
    return bool(_HEADER.search(data[:10_000].decode(errors="ignore")))


def columns(bulletin: Bulletin, event: Ints, origin: Ints) -> dict[str, Column]:
    """The table that `sclistorg` prints, for these rows of the bulletin's events and origins."""
    origins = bulletin.origins[origin]

    def exact(values: np.ndarray) -> Labels:
        return Labels.of("" if np.isnan(value) else repr(value) for value in values.tolist())

    return {
        "origin": Labels.of(origins.id.tolist()),
        "event": Labels.of(bulletin.events.id[event].tolist()),
        "eventType": Labels.concatenate([bulletin.events.type, Labels.filled("", 1)])[event],
        "evalMode": origins.mode,
        "evalStat": origins.status,
        "agencyID": origins.agency,
        "author": origins.author,
        "methodID": origins.method,
        "RMS": exact(origins.rms_s),
        "numPhases": Numbers(origins.phase_count),
        **{name: exact(origins.place[:, axis]) for axis, name in enumerate(("latitude", "longitude", "depth"))},
        "time": origins.time,
        "creationTime": Labels.of(as_strings(origins.created)),
        "modificationTime": Labels.of(as_strings(origins.modified)),
    }

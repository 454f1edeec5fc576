"""The headers of many SAC files as one table, in either byte order and of version 6 or 7."""

import logging
import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.columns import Labels, Times
from rtdd.formats.readers import InputFile
from rtdd.support.arrays import Array, Floats, Ints
from rtdd.support.errors import InputError

log = logging.getLogger(__name__)

_HEADER_BYTES, _NUMBER_BYTES, _UNSET = 632, 440, -12345
# Positions among the 70 floats, the 40 integers and the 24 texts of 8 letters.
ORIGIN, STLA, STLO, STEL, STDP, EVLA, EVLO, EVDP, MAG, USER0 = 7, 31, 32, 33, 34, 35, 36, 38, 39, 40
_NVHDR, NEVID, _IZTYPE = 6, 8, 17
KSTNM, KEVNM, KHOLE, KA, KCMPNM, KNETWK = 0, 1, 3, 5, 20, 21
MARKERS = ("a", *(f"t{number}" for number in range(10)))
MARKER_FLOATS = [8, *range(10, 20)]
_FOOTER_FLOATS = [0, 5, 6, ORIGIN, *MARKER_FLOATS, 20, EVLO, EVLA, STLO, STLA, 54, 55]
"""Version 7 repeats these after the samples, in double precision."""
_FROM_ORIGIN = 11
"""The `iztype` which says that the reference time is the origin time."""

PICKED, NO_PICKS, NO_ORIGIN = KINDS = "a picked waveform", "a waveform without picks", "picks without an origin"


def byte_order(header: bytes) -> str:
    """`<` or `>`, or nothing if this is no header of a SAC file."""
    for order in "<>" if len(header) >= _HEADER_BYTES else "":
        _, day, *_, version, _, _, samples = struct.unpack_from(f"{order}10i", header, 280)
        if version in (6, 7) and samples >= 0 and (day == _UNSET or 0 <= day <= 366):
            return order
    return ""


def kind_of(file: InputFile) -> str:
    """One of `KINDS`."""
    values = struct.unpack_from(f"{byte_order(file.opening)}70f40i", file.opening)
    if all(values[at] == _UNSET for at in MARKER_FLOATS):
        return NO_PICKS
    timed = values[ORIGIN] != _UNSET or values[70 + _IZTYPE] == _FROM_ORIGIN
    return PICKED if timed and _UNSET not in (values[EVLA], values[EVLO], values[EVDP], values[70]) else NO_ORIGIN


@dataclass(frozen=True)
class Headers:
    """A row for each file."""

    files: Sequence[InputFile]
    floats: Floats
    """NaN where unset."""
    ints: Ints
    letters: Array

    @classmethod
    def of(cls, files: Sequence[InputFile]) -> "Headers":
        """Raises InputError for a coordinate or a time that cannot be."""
        raw = np.frombuffer(b"".join(file.opening[:_HEADER_BYTES] for file in files), np.uint8).reshape(len(files), -1)
        words = raw[:, :_NUMBER_BYTES].copy().view("<i4")
        swapped = ~np.isin(words[:, 70 + _NVHDR], (6, 7))
        words[swapped] = words[swapped].byteswap()
        with np.errstate(invalid="ignore"):
            floats, ints = words[:, :70].view("<f4").astype(float), words[:, 70:].astype(np.int64)
        for row in np.flatnonzero(ints[:, _NVHDR] == 7).tolist():
            _refine(floats[row], files[row])
        floats[(floats == _UNSET) | np.isinf(floats)] = np.nan
        floats[np.isnan(floats[:, ORIGIN]) & (ints[:, _IZTYPE] == _FROM_ORIGIN), ORIGIN] = 0
        headers = cls(files, floats, ints, raw[:, _NUMBER_BYTES:])
        for name, at, most in (("evla", EVLA, 90), ("evlo", EVLO, 360), ("stla", STLA, 90), ("stlo", STLO, 360)):
            for row in np.flatnonzero(np.abs(floats[:, at]) > most)[:1]:
                raise headers.error(row, name, f"{floats[row, at]:g}", f"degrees from -{most} to {most}")
        for row in np.flatnonzero(~np.isfinite(floats[:, [ORIGIN, EVLA, EVLO, EVDP]]).all(axis=1))[:1]:
            raise headers.error(row, "o, evla, evlo, evdp", "NaN", "numbers")
        for row in np.flatnonzero(((ints[:, :6] < 0) | (ints[:, :6] > [9999, 366, 24, 60, 60, 1000])).any(axis=1))[:1]:
            raise headers.error(row, "nzyear to nzmsec", " ".join(map(str, ints[row, :6])), "a reference time")
        for row in np.flatnonzero(ints[:, 0] < 100)[:1]:
            log.info("Years of two digits are taken as 19xx, as in %s", files[row].path)
        return headers

    def error(self, row: int, name: str, found: str, expected: str) -> InputError:
        """The error to raise for one header of one file."""
        return InputError(f"{self.files[row].path}: {name}: found {found}, expected {expected}")

    def text(self, at: int, width: int = 8) -> Labels:
        """A text header, which is empty where it is unset."""
        distinct, row = np.unique(self.letters[:, 8 * at :][:, :width].copy().view(f"S{width}"), return_inverse=True)
        texts = (text.partition(b"\0")[0].decode("latin-1").replace(str(_UNSET), "").strip() for text in distinct)
        return Labels.of("" if text == "--" else text for text in texts)[row.ravel()]

    def decimal(self, *positions: int) -> Floats:
        """These columns as they were typed: 35.7, and not the 35.70000076 of single precision."""
        distinct, row = np.unique(values := self.floats[:, positions], return_inverse=True)
        single = distinct.astype(np.float32)
        return np.where(single == distinct, single.astype(str).astype(float), distinct)[row].reshape(values.shape)

    def time(self, rows: Ints, after_s: Floats) -> Times:
        """The moments so long after these files' reference times."""
        year, day, hour, minute, second, millisecond = self.ints[rows, :6].T
        midnight = Times.from_calendar(year + 1900 * (year < 100), 1 + 0 * day, day, 3600.0 * hour + 60 * minute)
        return midnight.shifted(second + millisecond / 1000 + after_s, 6)


def _refine(floats: Floats, file: InputFile) -> None:
    """Take the footer's values where they agree with the header's, which a program for version 6 may have changed."""
    with suppress(OSError), file.path.open("rb") as stream, np.errstate(all="ignore"):
        stream.seek(-8 * len(_FOOTER_FLOATS), 2)
        precise, rough = np.frombuffer(stream.read(), f"{byte_order(file.opening)}f8"), floats[_FOOTER_FLOATS]
        floats[_FOOTER_FLOATS] = np.where(precise.astype(np.float32) == rough, precise, rough)

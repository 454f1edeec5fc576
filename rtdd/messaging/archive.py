"""SeisComP's binary archive, in which its modules send their messages, read into elements of SCML.

The format has no lengths and no names, so each class's fields must be known, in order. A class that is not known here
cannot be skipped: reading stops at it.
"""

import re
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from lxml import etree

from rtdd.formats.xml.stream import Element
from rtdd.support.errors import InputError, shown

MOST_NOTIFIERS = 200_000
_MOST_CLASSES = 1000
_EPOCH = datetime(1970, 1, 1)
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufdd0\ufdd1\ufffe\uffff]")

# A field is `name:kind`, with `?` if it is optional and `^N` if it came with schema 0.N. A kind is a class, or s
# (text, the default), d (real), i (whole), b (flag), t (time), D or T (a list of reals or times). `@` marks an
# attribute, and `.` the element's own text.
_SPREAD = "uncertainty:d? lowerUncertainty:d? upperUncertainty:d? confidenceLevel:d?"
_MADE = " creationInfo:CreationInfo?"
_JUDGED = " evaluationMode:s? evaluationStatus:s?"
_CLASSES = {
    "RealQuantity": f"value:d {_SPREAD} pdf:RealPDF1D?^10",
    "TimeQuantity": f"value:t {_SPREAD} pdf:TimePDF1D?^10",
    "IntegerQuantity": "value:i uncertainty:i? lowerUncertainty:i? upperUncertainty:i? confidenceLevel:d?",
    "RealPDF1D": "variable:RealArray probability:RealArray",
    "TimePDF1D": "variable:TimeArray probability:RealArray",
    "RealArray": ".:D",
    "TimeArray": ".:T",
    "Phase": ".",
    "CreationInfo": "agencyID agencyURI author authorURI creationTime:t? modificationTime:t? version",
    "WaveformStreamID": "@networkCode @stationCode @locationCode @channelCode resourceURI",
    "Comment": "text id start:t?^10 end:t?^10" + _MADE,
    "Pick": "@publicID time:TimeQuantity waveformID:WaveformStreamID filterID methodID horizontalSlowness:RealQuantity?"
    " backazimuth:RealQuantity? slownessMethodID onset:s? phaseHint:Phase? polarity:s?" + _JUDGED + _MADE,
    "TimeWindow": "reference:t begin:d end:d",
    "Amplitude": "@publicID type amplitude:RealQuantity? timeWindow:TimeWindow? period:RealQuantity? snr:d? unit pickID"
    " waveformID:WaveformStreamID? filterID methodID scalingTime:TimeQuantity? magnitudeHint evaluationMode:s?" + _MADE,
    "OriginQuality": "associatedPhaseCount:i? usedPhaseCount:i? associatedStationCount:i? usedStationCount:i?"
    " depthPhaseCount:i? standardError:d? azimuthalGap:d? secondaryAzimuthalGap:d? groundTruthLevel"
    " maximumDistance:d? minimumDistance:d? medianDistance:d?",
    "ConfidenceEllipsoid": "semiMajorAxisLength:d semiMinorAxisLength:d semiIntermediateAxisLength:d majorAxisPlunge:d"
    " majorAxisAzimuth:d majorAxisRotation:d",
    "OriginUncertainty": "horizontalUncertainty:d? minHorizontalUncertainty:d? maxHorizontalUncertainty:d?"
    " azimuthMaxHorizontalUncertainty:d? confidenceEllipsoid:ConfidenceEllipsoid? preferredDescription:s?"
    " confidenceLevel:d?^12",
    "Origin": "@publicID time:TimeQuantity latitude:RealQuantity longitude:RealQuantity depth:RealQuantity?"
    " depthType:s? timeFixed:b? epicenterFixed:b? referenceSystemID methodID earthModelID quality:OriginQuality?"
    " uncertainty:OriginUncertainty? type:s?" + _JUDGED + _MADE,
    "CompositeTime": "year:IntegerQuantity? month:IntegerQuantity? day:IntegerQuantity? hour:IntegerQuantity?"
    " minute:IntegerQuantity? second:RealQuantity?",
    "Arrival": "pickID phase:Phase timeCorrection:d? azimuth:d? distance:d? takeOffAngle:d? timeResidual:d?"
    " horizontalSlownessResidual:d? backazimuthResidual:d? timeUsed:b? horizontalSlownessUsed:b? backazimuthUsed:b?"
    " weight:d? earthModelID preliminary:b?" + _MADE,
    "StationMagnitude": "@publicID originID magnitude:RealQuantity type amplitudeID methodID"
    " waveformID:WaveformStreamID? passedQC:b?^11" + _MADE,
    "StationMagnitudeContribution": "stationMagnitudeID residual:d? weight:d?",
    "Magnitude": "@publicID magnitude:RealQuantity type originID methodID stationCount:i? azimuthalGap:d?"
    " evaluationStatus:s?" + _MADE,
    "Event": "@publicID preferredOriginID preferredMagnitudeID preferredFocalMechanismID type:s? typeCertainty:s?"
    + _MADE,
    "EventDescription": "text type",
    "OriginReference": ".",
    "FocalMechanismReference": ".",
    "JournalEntry": "created:t? objectID sender action parameters",
    "rtdd_reload_profile_request_message": "@profile",
    "rtdd_reload_profile_response_message": "@error",
}


class _Field(NamedTuple):
    name: str
    kind: str
    optional: bool
    since: int


_FIELDS = {
    name: [
        _Field(field, kind or "s", bool(optional), int(since or 0))
        for field, kind, optional, since in re.findall(r"([@\w.]+)(?::(\w+))?(\??)(?:\^(\d+))?", fields)
    ]
    for name, fields in _CLASSES.items()
}


class Reader:
    """Reads one message. Whatever the bytes are, it raises nothing but InputError, and trusts no length in them."""

    def __init__(self, data: bytes) -> None:
        if data[:4] not in (b"SCBA", b"SCBB"):
            raise InputError("found no binary archive")
        self._data, self._at, self._whole_micros = data, 4, data[:4] == b"SCBB"
        self._classes: list[str] = []
        minor, major = self._numbers("<HH")
        self.version = 100 * major + minor
        """The N of the sender's schema 0.N."""
        self.kind = self._class()
        """Such as `notifier_message`."""
        self._expect(self._flag(), "a message")

    def plain_message(self) -> Element:
        """A message that is one object, such as a request."""
        return self._object(self.kind, self.kind)

    def notifiers(self) -> Iterator[tuple[str, str, Element]]:
        """The parent's id, the operation and the object of each notifier. The object's tag is its class."""
        count = self._numbers("<i")[0]
        self._expect(0 <= count <= MOST_NOTIFIERS, f"at most {MOST_NOTIFIERS:,} notifiers")
        for number in range(count):
            self._expect(self._class() == "notifier" and (number > 0 or self._flag()), "a notifier")
            parent, operation, kind = self._text(), self._text(), self._class()
            if self._flag():
                yield parent, operation, self._object(kind, kind)
        self._expect(self._at == len(self._data), "the end of the message")

    def _object(self, kind: str, tag: str) -> Element:
        if kind not in _FIELDS:
            raise InputError(f"found the class {shown(kind)}, which rtdd does not read")
        element = etree.Element(tag)
        for field in (field for field in _FIELDS[kind] if field.since <= self.version):
            if is_class := field.kind in _FIELDS:
                self._expect(self._class() == field.kind, field.kind)
            if field.optional and not self._flag():
                continue
            if is_class:
                element.append(self._object(field.kind, field.name))
            elif not (text := self._value(field.kind)):
                continue
            elif field.name[0] == "@":
                element.set(field.name[1:], text)
            else:
                (element if field.name == "." else etree.SubElement(element, field.name)).text = text
        return element

    def _value(self, kind: str) -> str:
        match kind:
            case "s":
                return self._text()
            case "b":
                return "true" if self._flag() else "false"
            case "t":
                return self._time()
            case "D" | "T":
                return " ".join(self._value(kind.lower()) for _ in range(self._length()))
        return repr(self._numbers(f"<{kind}")[0])

    def _time(self) -> str:
        seconds, micros = (0, *self._numbers("<q")) if self._whole_micros else self._numbers("<ii")
        try:
            return (_EPOCH + timedelta(seconds=seconds, microseconds=micros)).isoformat(timespec="microseconds") + "Z"
        except OverflowError:
            raise InputError("found a time outside the years 1 to 9999") from None

    def _text(self) -> str:
        length = self._length()
        self._at += length
        return _NOT_XML.sub(" ", self._data[self._at - length : self._at].decode(errors="replace"))

    def _length(self) -> int:
        length = self._numbers("<i")[0]
        self._expect(0 <= length <= len(self._data) - self._at, "a length within the message")
        return length

    def _flag(self) -> bool:
        value = self._numbers("B")[0]
        self._expect(value < 2, "0 or 1")
        return bool(value)

    def _class(self) -> str:
        """A class is named when it first comes, and numbered after that."""
        number = self._numbers("<i")[0]
        if number == -1 and len(self._classes) < _MOST_CLASSES:
            self._classes.append(self._text())
            return self._classes[-1]
        self._expect(0 <= number < len(self._classes), "a class")
        return self._classes[number]

    def _numbers(self, layout: str) -> tuple[int, ...]:
        try:
            values = struct.unpack_from(layout, self._data, self._at)
        except struct.error:
            raise InputError("the message is cut off") from None
        self._at += struct.calcsize(layout)
        return values

    def _expect(self, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"byte {self._at}: expected {what}")

"""Storing a solution as an origin of type D. The table `event` is never changed, so the preferred origin stays."""

import math
from collections.abc import Sequence
from datetime import UTC
from typing import Any

from rtdd import geometry
from rtdd.database.aqms import reading
from rtdd.database.aqms.schema import ALGORITHM, IS_LOCATED, IS_OURS, ORIGIN, PICK, Transaction, number_in
from rtdd.formats.text.timestamps import parse_moment
from rtdd.formats.xml.scml import NewOrigin
from rtdd.formats.xml.stream import Element, parse
from rtdd.support.errors import InputError, shown

_KM_PER_DEGREE = math.radians(geometry.EARTH_RADIUS_KM)
_LONGEST_AUTH = 15
_LOCK = int.from_bytes(b"rtdd")
# The shift counts from the source origin in true seconds, so that it is right on both sides of a leap second.
_DATETIME = "coalesce(truetime.putEpoch(truetime.getEpoch(s.datetime, 'TRUE') + :shift, 'TRUE'), s.datetime + :shift)"
_KNOWN = f"""
    SELECT o.orid FROM origin o, origin s WHERE s.orid = :source AND o.evid = s.evid AND {IS_OURS} AND (
        o.algo_assoc = :id OR {IS_LOCATED} AND (o.lat, o.lon, o.depth) = (:lat, :lon, :depth)
        AND abs(o.datetime - {_DATETIME}) < 1e-5
        AND o.lddate = (SELECT max(lddate) FROM origin o WHERE o.evid = s.evid AND {IS_OURS}))"""
_ORIGIN = f"""
    INSERT INTO origin (
        orid, evid, datetime, lat, lon, depth, bogusflag, type, algorithm, algo_assoc, auth, subsource, rflag, gtype,
        datumhor, gap, distance, wrms, erhor, sdep, erlat, erlon, stime, totalarr, ndef, nbs, fdepth, fepi, ftime)
    SELECT nextval('orseq'), s.evid, {_DATETIME}, :lat, :lon, :depth, 0, 'D', '{ALGORITHM}', :id,
        coalesce(:auth, s.auth), '{ALGORITHM}', 'A', s.gtype, s.datumhor, :gap, :distance, :wrms, :erhor, :sdep, :erlat,
        :erlon, :stime, :totalarr, :ndef, :nbs, 'n', 'n', 'n'
    FROM origin s WHERE s.orid = :source RETURNING orid, evid, auth"""
_ARRIVAL = f"""
    INSERT INTO assocaro (orid, arid, auth, subsource, iphase, delta, seaz, wgt, timeres, rflag)
    VALUES (:orid, :arid, :auth, '{ALGORITHM}', :iphase, :delta, :seaz, :wgt, :timeres, 'A')"""


def store(transaction: Transaction, solution: NewOrigin) -> None:
    """Insert the origin and its links to the existing arrivals, unless it is there.

    It is there if a row has its id, or if the event's latest solution has the same hypocentre.
    """
    element, source = parse(solution.text), number_in(solution.source_id, ORIGIN)
    sources = reading.origins(transaction, [source] if source else [])
    if not sources:
        raise InputError(
            f"{transaction.source}: found no origin {shown(solution.source_id, 200)} to add the solution to"
        )
    transaction.rows("SELECT pg_advisory_xact_lock(:own, hashtext(:event))", own=_LOCK, event=sources[0].event)
    shift_s = _seconds(element.findtext("time/value")) - _seconds(sources[0].time)
    values = {"id": solution.id, "source": source, "shift": shift_s, **_origin_values(element)}
    if transaction.rows(_KNOWN, **values):
        return
    ((orid, evid, auth),) = transaction.rows(_ORIGIN, **values)
    arrivals = [_arrival_values(arrival) | {"orid": orid, "auth": auth} for arrival in element.iterfind("arrival")]
    transaction.each(_ARRIVAL, [arrival for arrival in arrivals if arrival["arid"]])
    if transaction.has("eventprefor"):
        change = (
            "UPDATE eventprefor SET orid = :orid, lddate = now() AT TIME ZONE 'UTC' WHERE evid = :evid AND type = 'D'"
        )
        if not transaction.rows(f"{change} RETURNING evid", orid=orid, evid=evid):
            transaction.rows(
                "INSERT INTO eventprefor (evid, type, orid) VALUES (:evid, 'D', :orid)", orid=orid, evid=evid
            )


def cancel(transaction: Transaction, solution_ids: Sequence[str], evid: int) -> None:
    """Mark rtdd's own origins of a withdrawn event as cancelled."""
    chosen = f"o.evid = :evid AND {IS_OURS} AND o.algo_assoc = ANY(:ids)"
    transaction.rows(f"UPDATE origin o SET rflag = 'C' WHERE {chosen}", evid=evid, ids=list(solution_ids))


def _origin_values(origin: Element) -> dict[str, Any]:
    paths = {
        **{"lat": "latitude/value", "lon": "longitude/value", "depth": "depth/value", "wrms": "quality/standardError"},
        **{"erlat": "latitude/uncertainty", "erlon": "longitude/uncertainty", "sdep": "depth/uncertainty"},
        **{"stime": "time/uncertainty", "erhor": "uncertainty/horizontalUncertainty", "gap": "quality/azimuthalGap"},
    }
    used = origin.findall("arrival[timeUsed='true']")
    if len(auth := origin.findtext("creationInfo/agencyID") or "") > _LONGEST_AUTH:
        raise InputError(f"agencyID: found {shown(auth)}, expected at most {_LONGEST_AUTH} characters for AQMS")
    return {
        **{column: _number(origin, path) for column, path in paths.items()},
        "distance": _number(origin, "quality/minimumDistance", _KM_PER_DEGREE),
        "auth": auth or None,
        "totalarr": len(origin.findall("arrival")),
        "ndef": len(used),
        "nbs": sum(arrival.findtext("phase", "").startswith("S") for arrival in used),
    }


def _arrival_values(arrival: Element) -> dict[str, Any]:
    return {
        "arid": number_in(arrival.findtext("pickID", ""), PICK),
        "iphase": arrival.findtext("phase", "").strip()[:8] or None,
        "delta": _number(arrival, "distance", _KM_PER_DEGREE),
        **{
            column: _number(arrival, tag)
            for column, tag in (("seaz", "azimuth"), ("wgt", "weight"), ("timeres", "timeResidual"))
        },
    }


def _number(element: Element, path: str, scale: float = 1.0) -> float | None:
    """PostgreSQL lets NaN pass AQMS's checks, so it is written as NULL."""
    value = float(element.findtext(path) or "nan") * scale
    return value if math.isfinite(value) else None


def _seconds(text: str) -> float:
    moment = parse_moment(text)
    assert moment is not None
    return moment.replace(tzinfo=UTC).timestamp()

"""An AQMS database for the tests: the columns and checks that rtdd meets, and functions that convert its times."""

import itertools

import numpy as np
import pandas as pd

# The days that began after a leap second.
LEAPS = (
    "72-07 73-01 74-01 75-01 76-01 77-01 78-01 79-01 80-01 81-07 82-07 83-07 85-07 88-01 90-01 91-01 92-07 93-07 94-07"
)
LEAPS += " 96-01 97-07 99-01 06-01 09-01 12-07 15-07 17-01"
LEAPS_S = np.array([pd.Timestamp(f"{19 + (day < '72')}{day}-01", tz="UTC").timestamp() for day in LEAPS.split()])

_STAMP = "lddate timestamp DEFAULT (now() AT TIME ZONE 'UTC')"
_UNSIGNED = ", ".join(
    f"{name} float CHECK ({name} >= 0 AND {name} <> 'NaN')"
    for name in ["distance", "wrms", "erhor", "sdep", "erlat", "erlon", "stime"]
)
_PLACE = "net varchar(8), sta varchar(6), lat float, lon float, elev float, ondate timestamp, offdate timestamp"
EVENT_TABLES = f"""
CREATE TABLE event (evid bigint PRIMARY KEY, prefor bigint, prefmag bigint, auth varchar(15) NOT NULL,
    etype varchar(2) NOT NULL, selectflag smallint, version bigint NOT NULL DEFAULT 0, {_STAMP});
CREATE TABLE origin (orid bigint PRIMARY KEY, evid bigint NOT NULL, datetime float NOT NULL, lat float NOT NULL,
    lon float NOT NULL, depth float CHECK (depth BETWEEN -10 AND 1000), mdepth float, auth varchar(15) NOT NULL,
    bogusflag smallint NOT NULL DEFAULT 0, type varchar(2), algorithm varchar(15), algo_assoc varchar(80),
    subsource varchar(8), rflag varchar(2), gtype varchar(1), datumhor varchar(8), gap float CHECK (gap <= 360),
    {_UNSIGNED}, totalarr int, ndef int, nbs smallint, fdepth char, fepi char, ftime char, {_STAMP});
CREATE TABLE arrival (arid bigint PRIMARY KEY, datetime float NOT NULL, sta varchar(6) NOT NULL, net varchar(8),
    auth varchar(15) NOT NULL, location varchar(2), seedchan varchar(3), iphase varchar(8), quality float, deltim float,
    rflag varchar(2), {_STAMP});
CREATE TABLE assocaro (orid bigint, arid bigint, auth varchar(15) NOT NULL, subsource varchar(8), iphase varchar(8),
    delta float CHECK (delta >= 0), seaz float CHECK (seaz BETWEEN 0 AND 360), wgt float, timeres float,
    rflag varchar(2), {_STAMP}, PRIMARY KEY (orid, arid));
CREATE TABLE netmag (magid bigint PRIMARY KEY, orid bigint NOT NULL, magnitude float NOT NULL,
    magtype varchar(6) NOT NULL, auth varchar(15) NOT NULL);
CREATE TABLE epochtimebase (base char);
INSERT INTO epochtimebase VALUES ('T');
CREATE TABLE leaps AS SELECT day, day + n - 1 AS second FROM unnest(ARRAY{LEAPS_S.tolist()}) WITH ORDINALITY l(day, n);
CREATE SCHEMA truetime;
CREATE FUNCTION truetime.moved(t float, from_true boolean, to_true boolean) RETURNS float LANGUAGE sql AS $$
    SELECT CASE WHEN from_true = to_true THEN t WHEN to_true THEN t + (SELECT count(*) FROM leaps WHERE day <= t)
    WHEN NOT EXISTS (SELECT FROM leaps WHERE second = floor(t))
    THEN t - (SELECT count(*) FROM leaps WHERE second < t) END $$;
CREATE FUNCTION truetime.getEpoch(t float, scale varchar) RETURNS float LANGUAGE sql AS $$
    SELECT truetime.moved(t, base = 'T', scale IN ('TRUE', 'UTC')) FROM epochtimebase $$;
CREATE FUNCTION truetime.putEpoch(t float, scale varchar) RETURNS float LANGUAGE sql AS $$
    SELECT truetime.moved(t, scale IN ('TRUE', 'UTC'), base = 'T') FROM epochtimebase $$;
"""
OTHER_TABLES = f"""
CREATE SEQUENCE orseq START 900001 INCREMENT 10;
CREATE TABLE eventprefor (type varchar(2), evid bigint REFERENCES event, orid bigint NOT NULL REFERENCES origin,
    {_STAMP}, PRIMARY KEY (type, evid));
CREATE TABLE station_data ({_PLACE});
CREATE TABLE channel_data ({_PLACE}, seedchan varchar(3), location varchar(2), azimuth float, dip float);
"""
_NUMBERS = itertools.count()


def true_s(unix_s):
    return unix_s + np.searchsorted(LEAPS_S, unix_s, "right")


def unix_s(seconds):
    """NaN within a leap second."""
    starts = LEAPS_S + np.arange(len(LEAPS_S))
    return np.where(np.isin(np.floor(seconds), starts), np.nan, seconds - np.searchsorted(starts, seconds))


def seconds_of(times):
    return (pd.to_datetime(times, utc=True) - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()


class Aqms:
    """A new database. An event's evid is its id, its orid that plus 500,000, and its magid the same."""

    def __init__(self, server, base="T", schema="trinetdb"):
        with server.engine().connect() as connection:
            connection.exec_driver_sql(f"CREATE DATABASE {(name := f'aqms{next(_NUMBERS)}')}")
        self.url = server.url(name).replace("postgresql", "aqms") + f"?schema={schema}" * (schema != "trinetdb")
        self._base, self._connection = base, server.engine(name).raw_connection()
        self.run(f"CREATE SCHEMA {schema}; SET search_path = {schema}; {EVENT_TABLES} {OTHER_TABLES}")
        self.run(f"UPDATE epochtimebase SET base = '{base}'")

    def run(self, sql):
        cursor = self._connection.cursor()
        return cursor.fetchall() if cursor.execute(sql).description else None

    def _add(self, table, **columns):
        frame = pd.DataFrame({name: list(value) if np.ndim(value) else value for name, value in columns.items()})
        with self._connection.cursor().copy(f"COPY {table} ({', '.join(columns)}) FROM STDIN") as stream:
            for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False):
                stream.write_row(row)

    def fill(self, stations, events, picks):
        """From a CSV triplet. The picks keep their travel times, in seconds that really pass."""
        place = {
            "lat": stations.latitude,
            "lon": stations.longitude,
            "elev": stations.elevation,
            "ondate": "1960-01-01",
        }
        self._add("station_data", net=stations.networkCode, sta=stations.stationCode, **place, offdate="3000-01-01")
        self._add(
            "channel_data", net=stations.networkCode, sta=stations.stationCode, **place, location="  ", seedchan="HHZ"
        )
        stored = (lambda seconds: seconds) if self._base == "T" else unix_s
        origin_s = pd.Series(seconds_of(events.isotime), events.id)
        starts_s = origin_s[picks.eventId].to_numpy()
        pick_s = stored(true_s(starts_s) + (seconds_of(picks.isotime) - starts_s))
        orid, arid, sized = events.id + 500_000, np.arange(1, len(picks) + 1), events[events.magnitude.notna()]
        self._add("event", evid=events.id, prefor=orid, prefmag=orid, auth="NC", etype="eq", selectflag=1)
        place = {"lat": events.latitude, "lon": events.longitude, "depth": events.depth, "gtype": "l", "rflag": "H"}
        self._add(
            "origin",
            orid=orid,
            evid=events.id,
            datetime=stored(true_s(origin_s.to_numpy())),
            **place,
            auth="NC",
            type="H",
        )
        self._add(
            "netmag",
            magid=sized.id + 500_000,
            orid=sized.id + 500_000,
            magnitude=sized.magnitude,
            magtype="d",
            auth="NC",
        )
        codes = {"net": picks.networkCode, "sta": picks.stationCode, "seedchan": picks.channelCode, "location": "  "}
        spread = (picks.lowerUncertainty + picks.upperUncertainty) / 2
        self._add(
            "arrival", arid=arid, datetime=pick_s, **codes, iphase=picks.type, deltim=spread, auth="NC", rflag="H"
        )
        self._add("assocaro", orid=picks.eventId + 500_000, arid=arid, auth="NC")
        return self

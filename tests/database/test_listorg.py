import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks import servers
from tests.formats.xml.helpers import scml

HEADER = (
    "origin,event,eventType,evalMode,evalStat,agencyID,author,methodID,RMS,numPhases,latitude,longitude,depth,time,"
    "creationTime,modificationTime"
)


def make_origins():
    """40 events of 3 origins each."""
    random, count, start = np.random.default_rng(3), 120, pd.Timestamp("2018-11-20")
    event = np.arange(count) // 3
    frame = pd.DataFrame(
        {
            "origin": [f"Origin/{n}" for n in range(count)],
            "event": [f"ev{n}" for n in event],
            "preferred": np.arange(count) % 3 == random.integers(0, 3, 40)[event],
            "type": random.choice(["earthquake", "quarry blast", "landslide", ""], 40)[event],
            "changed": (start + pd.to_timedelta(random.permutation(40), "D"))[event],
            "time": start
            + pd.to_timedelta(
                random.permutation(40)[event] * 86_400_000_000 + random.integers(1, 999_999, count), "us"
            ),
            "created": start + pd.to_timedelta(random.permutation(count) * 1000, "us"),
            "latitude": random.uniform(-60, 60, count),
            "longitude": random.uniform(-180, 180, count),
            "phases": random.permutation(count) + 4,
            "rms": random.random(count),
            "rated": random.random(count) < 0.8,
            "mode": random.choice(["manual", "automatic", ""], count),
            "status": random.choice(["final", "rejected", "confirmed", ""], count),
            "author": random.choice(["locator", "picker, 2", ""], count),
            "method": random.choice(["LOCSAT", "RTDD", "NonLinLoc"], count),
            "agency": random.choice(["A", "B", "C"], count),
        }
    )
    return frame.assign(event_time=frame[frame.preferred].time.to_numpy()[event])


ORIGINS = make_origins()
PREFERRED = ORIGINS[ORIGINS.preferred]
RATED = ORIGINS[ORIGINS.rated]
EDGE = PREFERRED.time.sort_values().iloc[10]


def best(frame, column, largest):
    return frame.sort_values(column, ascending=not largest).drop_duplicates("event")


CASES = [
    ([], PREFERRED),
    (
        ["--begin", "2018-11-27 00:00:00", "--end", "2018-12-14"],
        PREFERRED.query("'2018-11-27' <= time <= '2018-12-14'"),
    ),
    (["--begin", str(EDGE)], PREFERRED[PREFERRED.time >= EDGE]),
    (["--end", str(EDGE - pd.Timedelta(1, "us"))], PREFERRED[PREFERRED.time < EDGE]),
    (["--end", str(EDGE), "--org-type", "last"], best(ORIGINS[ORIGINS.event_time <= EDGE], "created", True)),
    (["--modified-after", "2018-12-10T00:00:00Z"], PREFERRED.query("changed >= '2018-12-10'")),
    (["--ev-type", "earthquake,quarry blast"], PREFERRED.query("type in ['earthquake', 'quarry blast']")),
    (["--ev-type", "landslide,"], PREFERRED.query("type in ['landslide', '']")),
    (["--ev-type", ""], PREFERRED.query("type == ''")),
    (["--org-type", "first"], best(ORIGINS, "created", False)),
    (["--org-type", "maxPhases"], best(RATED, "phases", True)),
    (["--org-type", "minPhases"], best(RATED, "phases", False)),
    (["--org-type", "maxRMS"], best(RATED, "rms", True)),
    (["--org-type", "minRMS"], best(RATED, "rms", False)),
    (["--manual-only"], PREFERRED.query("mode == 'manual'")),
    (["--auto-only", "--org-type", "last"], best(ORIGINS.query("mode == 'automatic'"), "created", True)),
    (["--inc-status", "Final,confirmed"], PREFERRED.query("status in ['final', 'confirmed']")),
    (["--excl-status", "rejected"], PREFERRED.query("status != 'rejected'")),
    (["--inc-author", "locator"], PREFERRED.query("author == 'locator'")),
    (["--excl-author", "locator"], PREFERRED.query("author != 'locator'")),
    (["--inc-method", "RTDD"], PREFERRED.query("method == 'RTDD'")),
    (["--excl-method", "RTDD", "--org-type", "last"], best(ORIGINS.query("method != 'RTDD'"), "created", True)),
    (["--inc-agency", "A,B"], PREFERRED.query("agency != 'C'")),
    (["--excl-agency", "A,B"], PREFERRED.query("agency == 'C'")),
    (["--area", "-30,-100,40,50"], PREFERRED.query("-30 <= latitude <= 40 and -100 <= longitude <= 50")),
    (["--area", "-50,120,50,-130"], PREFERRED.query("-50 <= latitude <= 50 and not -130 < longitude < 120")),
]


@pytest.fixture(scope="session")
def listed(publish, empty_file):
    filler, o, p = servers.Filler(file := empty_file()), ORIGINS.replace("", None), PREFERRED.replace("", None)
    top = filler.root("EventParameters")
    columns = {
        "time_value": o.time,
        "latitude_value": o.latitude,
        "longitude_value": o.longitude,
        "quality_usedPhaseCount": o.phases,
        "quality_standardError": o.rms,
        "quality_used": o.rated,
        "evaluationMode": o["mode"],
        "evaluationStatus": o.status,
        "methodID": o.method,
        "creationInfo_author": o.author,
        "creationInfo_agencyID": o.agency,
        "creationInfo_creationTime": o.created,
    }
    filler.add("Origin", top, list(o.origin), depth_value=5.5, depth_used=1, creationInfo_used=1, **columns)
    events = filler.add(
        "Event",
        top,
        list(p.event),
        preferredOriginID=p.origin,
        type=p.type,
        creationInfo_modificationTime=p.changed,
        creationInfo_used=1,
    )
    filler.add("OriginReference", np.repeat(events, 3), originID=o.origin)
    filler.connection.commit()
    return publish(file)


def write_scml():
    def tags(**values):
        return "".join(f"<{tag}>{value}</{tag}>" for tag, value in values.items() if value != "")

    body = ""
    for o in ORIGINS.itertuples():
        place = {
            name: tags(value=value)
            for name, value in (
                ("time", o.time.isoformat()),
                ("latitude", o.latitude),
                ("longitude", o.longitude),
                ("depth", 5.5),
            )
        }
        quality = tags(usedPhaseCount=o.phases, standardError=o.rms) * o.rated
        made = tags(agencyID=o.agency, author=o.author, creationTime=o.created.isoformat())
        rest = tags(
            methodID=o.method, quality=quality, evaluationMode=o.mode, evaluationStatus=o.status, creationInfo=made
        )
        body += f'<origin publicID="{o.origin}">{tags(**place)}{rest}</origin>'
    for p in PREFERRED.itertuples():
        own = "".join(tags(originReference=name) for name in ORIGINS.origin[ORIGINS.event == p.event])
        made = tags(modificationTime=p.changed.isoformat())
        rest = tags(preferredOriginID=p.origin, type=p.type, creationInfo=made)
        body += f'<event publicID="{p.event}">{rest}{own}</event>'
    Path("events.xml").write_text(scml(body))


@pytest.mark.parametrize(("flags", "expected"), CASES, ids=[" ".join(flags) for flags, _ in CASES])
def test_each_flag(cli, listed, flags, expected):
    assert 0 < len(expected) <= 40
    assert (
        cli("listorg", "-d", listed, "--simple", *flags).out.splitlines()
        == expected.sort_values("time").origin.tolist()
    )
    write_scml()
    assert cli("listorg", "-d", listed, *flags).out == cli("listorg", "--ep", "events.xml", *flags).out


def test_the_columns(cli, listed):
    text = cli("listorg", "-d", listed).out
    assert text.splitlines()[0] == HEADER
    found = pd.read_csv(io.StringIO(text), keep_default_na=False, dtype=str)
    for row, o in zip(found.values.tolist(), PREFERRED.sort_values("time").itertuples(), strict=True):
        rating = [str(o.rms), str(o.phases)] if o.rated else ["", ""]
        times = [f"{time:%Y-%m-%dT%H:%M:%S.%f}Z" for time in (o.time, o.created)]
        place = [str(o.latitude), str(o.longitude), "5.5"]
        assert row == [
            o.origin,
            o.event,
            o.type,
            o.mode,
            o.status,
            o.agency,
            o.author,
            o.method,
            *rating,
            *place,
            *times,
            "",
        ]


def test_an_empty_list_is_a_header_and_a_warning(cli, listed):
    run = cli("listorg", "-d", listed, "--begin", "2030-01-01")
    assert (run.status, run.out, run.warnings()) == (0, HEADER + "\n", ["warning: 0 origins listed"])


@pytest.mark.parametrize(
    "flags",
    [
        ["--begin", "soon"],
        ["--area", "1,2,3"],
        ["--area", "50,0,40,9"],
        ["--begin", "2020-01-02", "--end", "2020-01-01"],
    ],
)
def test_bad_flags(cli, flags):
    cli("listorg", "--ep", "none.xml", *flags).refused(flags[0])

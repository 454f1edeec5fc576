"""What a second version of an event does."""

import re

import pandas as pd
import pytest

import rtdd
from rtdd.service import reference_update
from rtdd.service.store import PICKS
from rtdd.service.web import pages
from rtdd.support.progress import silent
from tests.service.rig import NEW, Rig, Version, route_with, scml

FIRST, ACCEPTED, UNCHANGED = Version(), {"accepted": 1}, {"unchanged": 1}
WITHDRAWALS = {
    "not existing": FIRST.but(type="not existing"),
    "duplicate": FIRST.but(type="duplicate"),
    "rejected origin": FIRST.but(more="<evaluationStatus>rejected</evaluationStatus>"),
    "no origin": '<event publicID="ev41"><type>not existing</type></event>',
    "broken origin": FIRST.but(type="not existing", deeper_km=float("nan")),
}


def phase_file(*numbers):
    """Numbered from 1, whichever earthquakes they are."""
    lines = []
    for at, event in enumerate(NEW.events.set_index("id").loc[list(numbers)].itertuples(), 1):
        time = pd.Timestamp(event.isotime)
        lines.append(f"# {time:%Y %m %d %H %M %S.%f} {event.latitude} {event.longitude} {event.depth} 1 0 0 0 {at}")
        for pick in NEW.picks[NEW.picks.eventId == event.Index].itertuples():
            lines.append(f"{pick.stationCode} {(pd.Timestamp(pick.isotime) - time).total_seconds()} 1 {pick.type}")
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("wrong", [{"network": "YY"}, {"swapped": True}, {"swapped": True, "origin": "b"}])
def test_corrected_codes_give_the_solution_of_the_right_ones(rig, wrong):
    (fresh := Rig("fresh")).give(FIRST)
    rig.give(FIRST.but(**wrong))
    assert not rig.settle().table().equals(fresh.settle().table())
    assert rig.give(FIRST) == ACCEPTED
    pd.testing.assert_frame_equal(rig.settle().table(), fresh.table())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("<waveformID ", '<waveformID channelCode="EHZ" '),
        ("<waveformID ", '<waveformID locationCode="10" '),
        ("</value></time><wave", "</value><uncertainty>0.3</uncertainty></time><wave"),
        ("</pick>", "<evaluationMode>manual</evaluationMode></pick>"),
        ("</phase>", "</phase><timeUsed>false</timeUsed>"),
        ("<phase>P<", "<phase>Pg<"),
    ],
)
def test_whatever_a_solution_rests_on_is_a_revision(rig, old, new):
    rig.give(FIRST)
    assert rig.settle().give(FIRST.objects.replace(old, new, 1)) == ACCEPTED
    assert rig.store.next_due(PICKS) is not None


def test_another_spelling_is_no_revision(rig):
    rig.give(FIRST)
    quakeml = '<q:quakeml xmlns:q="http://quakeml.org/xmlns/quakeml/1.2" xmlns="http://quakeml.org/xmlns/bed/1.2">'
    assert (
        rig.settle().give_text(f"{quakeml}<eventParameters>{FIRST.quakeml}</eventParameters></q:quakeml>") == UNCHANGED
    )
    assert rig.give(FIRST.objects.replace("</phase>", "</phase><weight>1.0</weight>")) == UNCHANGED
    assert len(rig.settle().receiver.got) == 1


def test_a_new_magnitude_and_type_reach_every_route_with_no_new_solution(rig):
    rig.give(FIRST)
    rig.settle()
    since = pd.Timestamp.now("UTC").isoformat()
    assert rig.events(updatedafter=since) == []
    assert rig.give(FIRST.but(magnitude=3.9, type="quarry blast")) == ACCEPTED
    (brief,) = rig.settle().events()
    assert (brief["magnitude"], brief["type"], rig.table().magnitude[0]) == (3.9, "quarry blast", 3.9)
    assert [brief] == rig.events(includearrivals="true") == rig.events(updatedafter=since) == rig.receiver.got[1:]
    assert [len(rig.events(eventtype=kind)) for kind in ("earthquake,quarry blast", "earthquake")] == [1, 0]
    assert rig.store.count(rig.store.solution) == 1


def test_the_latest_word_decides_which_origin_is_preferred(rig, caplog):
    good, bad = FIRST.but(made=1), FIRST.but(origin="b", deeper_km=90, made=2)
    assert [rig.give(good), rig.give(bad), len(rig.settle().table())] == [ACCEPTED, ACCEPTED, 0]
    with caplog.at_level("INFO"):
        assert rig.give(good) == {"unchanged": 1, "older": 1}
    assert "ev41 is older" in caplog.text
    assert [rig.give(good.but(modified=3)), len(rig.settle().table())] == [ACCEPTED, 1]
    assert [rig.give(bad)["older"], len(rig.settle().table())] == [1, 1]


@pytest.mark.parametrize("withdrawal", WITHDRAWALS.values(), ids=WITHDRAWALS)
def test_a_withdrawn_event_is_not_served_as_real_and_may_come_back(rig, withdrawal):
    rig.give(FIRST)
    assert rig.settle().give(withdrawal) == ACCEPTED
    assert rig.settle().events() == rig.events(eventid="ev41", includearrivals="true") == []
    assert rig.table(updatedafter="2020-01-01").empty
    (told,) = rig.receiver.got[1:]
    assert told["type"] == "not existing"
    assert (
        [told] == rig.events(updatedafter="2020-01-01") == rig.events(eventtype="not existing", includearrivals="true")
    )
    assert "withdrawn: " in pages.home(rig.worker)
    assert [rig.give(withdrawal), rig.give(FIRST)] == [UNCHANGED, ACCEPTED]
    assert rig.settle().events() == rig.receiver.got[:1] == rig.receiver.got[2:]


def test_the_filters_keep_out_an_origin_but_not_the_news_that_comes_with_it():
    rig, manual = (
        Rig("state", "manualOrigins=false"),
        FIRST.but(origin="b", more="<evaluationMode>manual</evaluationMode>"),
    )
    assert [rig.give(manual), rig.give(FIRST)] == [{"filtered": 1}, ACCEPTED]
    assert rig.settle().give(manual.but(magnitude=4.0)) == ACCEPTED
    assert [one["magnitude"] for one in rig.settle().events() + rig.events(includearrivals="true")] == [4, 4]
    rig.give(manual.but(type="not existing"))
    assert rig.settle().events() == []


def test_a_withdrawal_during_a_delivery_is_delivered_too(rig, monkeypatch):
    rig.give(FIRST)
    deliver, later = rig.receiver.deliver, [WITHDRAWALS["not existing"]]
    monkeypatch.setattr(rig.receiver, "deliver", lambda event: [deliver(event), later and rig.give(later.pop())])
    assert [one["type"] for one in rig.settle().receiver.got] == [None, "not existing"]


def test_files_that_each_number_from_one_lose_no_earthquake(rig, caplog):
    assert [rig.give_text(phase_file(number)) for number in (41, 42, 41, 42)] == [ACCEPTED] * 2 + [UNCHANGED] * 2
    assert "another earthquake has the id 1" in caplog.text
    assert rig.give_text(phase_file(41, 43)) == ACCEPTED | UNCHANGED
    first, second, third = rig.settle().table().id
    assert (first, third, bool(re.fullmatch(r"1_\d{8}T\d{6}", second))) == ("1", "2", True)


def test_earthquakes_that_share_every_id_are_served_each_with_its_own_picks(rig):
    twins = [FIRST.but(name="x"), Version(60, "x")]
    assert [rig.give(twin) for twin in twins] == [ACCEPTED] * 2
    assert rig.settle().events() == rig.events(includearrivals="true")
    ids = re.findall(rb'publicID="([^"]*)"', rig.ask(includearrivals="true"))
    assert len(ids) == len(set(ids)) > 80
    rig.give(twins[1].but(type="not existing"))
    assert rig.settle().table().id.tolist() == ["x"]


def test_a_corrected_date_is_a_revision(rig):
    rig.give(re.sub(r"(<origin .*?<value>)\d{4}", r"\g<1>1999", FIRST.objects))
    assert [rig.give(FIRST), rig.settle().table().id.tolist()] == [ACCEPTED, ["ev41"]]


def test_origins_that_are_gathered_into_one_event_are_served_once():
    rig, (first, second) = Rig("state", "onlyPreferredOrigins=false"), (FIRST.but(origin=n, made=int(n)) for n in "12")
    loose = [one.objects.partition("<event")[0] for one in (first, second)]
    assert [rig.give(loose[0]), rig.give(loose[1]), len(rig.settle().table())] == [ACCEPTED, ACCEPTED, 2]
    rig.give(loose[0], second.objects.replace("</event>", "<originReference>ev41/1</originReference></event>"))
    assert [rig.give(loose[1]), rig.settle().table().id.tolist()] == [UNCHANGED, ["ev41"]]


def test_an_event_is_found_by_each_id_that_it_is_served_under(rig):
    rig.give_text(phase_file(41))
    served = [one["id"] for one in rig.settle().events() + rig.events(includearrivals="true")]
    assert [len(rig.events(eventid=name)) for name in ("1", *(f"smi:local/{name}" for name in served), "2")] == [
        1,
        1,
        1,
        0,
    ]
    assert [len(rig.events(contributor=name)) for name in ("rtdd", "nobody")] == [1, 0]


def test_an_edition_follows_withdrawals_and_keeps_a_namesake_of_its_own_events(tmp_path):
    def edition():
        assert "new edition" in reference_update.update(rig.worker, route, silent)
        rig.worker.load_newest_references()
        return rtdd.read_catalog(rig.worker.folder_of(rig.store.newest_reference("default"))).events.astype({"id": str})

    route_with.cache_clear()
    rig, route = Rig("state"), route_with()
    route_with.cache_clear()
    rig.give(FIRST, Version(42), Version(43, "1"))
    rig.settle()
    assert [name[:4] for name in edition().id[40:]] == ["ev41", "ev42", "1_20"]
    rig.give(WITHDRAWALS["not existing"], Version(42, magnitude=5.0))
    served = rig.settle().table(catalog="reference").set_index("id").magnitude
    assert ("ev41" in served, served["ev42"], len(served)) == (False, 5, 42)
    assert edition().set_index("id").magnitude.fillna(0).to_dict() == served.fillna(0).to_dict()


def test_one_file_may_hold_two_events_of_one_id(rig):
    text = scml(FIRST, Version(60).objects.replace('<event publicID="ev60"', '<event publicID="ev41"'))
    assert rig.give_text(text) == {"accepted": 2}

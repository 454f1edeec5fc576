"""Whatever happens in whichever order, the service ends as a fresh one would with the final inputs."""

import tempfile
from contextlib import suppress
from pathlib import Path

import pandas as pd
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, precondition, rule

from rtdd.service import set_aside
from rtdd.service.store import PICKS
from rtdd.service.web import pages
from rtdd.support.errors import InputError
from tests.service.rig import Rig, Version, scml

NUMBERS = st.sampled_from([41, 42, 43])
CHANGES = st.sampled_from(
    [
        *({"network": code} for code in ("XX", "YY")),
        *({"swapped": swapped} for swapped in (False, True)),
        *({"origin": name, "deeper_km": km} for name, km in (("a", 0), ("b", 0.5), ("c", 90), ("a", 0.2))),
        *({"magnitude": size} for size in (1.5, 2.5)),
        *({"type": kind} for kind in ("", "earthquake", "not existing", "not existing")),
    ]
)
BAD = st.sampled_from(
    [
        lambda text: text[: len(text) // 2],
        lambda text: text.replace("<latitude><value>", "<latitude><value>x"),
        lambda text: text.replace("<depth>", "<other>").replace("</depth>", "</other>"),
        lambda text: text.replace('"ev4', '"' + "e" * 300),
        lambda text: "no events\n",
    ]
)


class Service(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.rig, self.latest, self.history = Rig(Path(self.folder.name, "driven")), {}, []

    @rule(number=NUMBERS, change=CHANGES, late=st.booleans())
    def revise(self, number, change, late):
        """A `late` version is made, but arrives only when `repeat` or the end brings it."""
        self.history.append(self.latest.get(number, Version(number)).but(**change, modified=len(self.history) + 1))
        self.latest[number] = self.history[-1]
        if not late:
            self.rig.give(self.history[-1])

    @precondition(lambda self: self.history)
    @rule(picks=st.lists(st.integers(0, 1000), min_size=1, max_size=3))
    def repeat(self, picks):
        for at in picks:
            self.rig.give(self.history[at % len(self.history)])

    @rule(number=NUMBERS, spoil=BAD)
    def give_a_bad_item(self, number, spoil):
        with suppress(InputError):
            assert self.rig.give_text(spoil(scml(Version(number, modified=9999)))) == {"refused": 1}

    @rule(steps=st.integers(1, 3))
    def relocate(self, steps):
        for _ in range(steps):
            self.rig.worker.step(PICKS)

    @precondition(lambda self: self.history)
    @rule(change=CHANGES)
    def revise_while_relocating(self, change):
        catalog_of = self.rig.worker.catalog_of

        def interrupted(event):
            self.revise(int(event["id"][2:]), change, False)
            return catalog_of(event)

        self.rig.worker.catalog_of = interrupted
        self.rig.worker.step(PICKS)
        del self.rig.worker.catalog_of

    @rule(refusing=st.sets(NUMBERS))
    def deliver(self, refusing):
        self.rig.receiver.refusing = {f"ev{number}" for number in refusing}
        while self.rig.outbox.deliver_next():
            pass

    @rule()
    def restart(self):
        self.rig.store.close()
        self.rig.start()

    @rule()
    def try_everything_again(self):
        set_aside.try_again(self.rig.store)
        self.rig.settle()

    def teardown(self):
        rig, fresh = self.rig, Rig(Path(self.folder.name, "fresh"))
        for version in self.latest.values():
            rig.give(version)
            fresh.give(version)
        rig.receiver.refusing = set()
        self.try_everything_again()
        served = fresh.settle().events()
        pd.testing.assert_frame_equal(rig.table(), fresh.table())
        assert rig.events() == rig.events(includearrivals="true") == served

        real = {one.id: one for one in self.latest.values() if one.type != "not existing"}
        solvable = {name: one.magnitude for name, one in real.items() if one.network == "XX" and one.deeper_km < 90}
        assert {one["id"]: one["magnitude"] for one in served} == solvable
        last_heard = {one["id"]: one for one in rig.receiver.got}
        assert [last_heard[one["id"]] for one in served] == served
        assert {one["type"] for name, one in last_heard.items() if name not in real} <= {"not existing"}
        assert f"{len(served)} of {len(self.latest)} events" in pages.home(rig.worker)
        for each in (rig, fresh):
            each.store.close()
        self.folder.cleanup()


TestAnyOrder = Service.TestCase
TestAnyOrder.settings = settings(settings.default, max_examples=40, stateful_step_count=30)

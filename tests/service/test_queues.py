"""Every change of the store wakes every part, so a part with nothing to do must not read the others' backlog."""

import sys

import sqlalchemy as sa

from rtdd.service.deliveries import CommandDelivery
from rtdd.service.deliveries.outbox import Outbox
from rtdd.service.store import PICKS, WAVEFORMS, Store

WAITING = 2000


def test_an_idle_part_does_not_read_the_backlog(tmp_path):
    store, steps = Store(tmp_path), []
    event = {"origin_id": "", "fingerprint": "", "scml": b"", "attempts": 0, "stage": PICKS}
    with store.changing() as connection:
        connection.execute(store.event.insert(), [event | {"id": str(n), "due": n} for n in range(WAITING)])
        waiting = [{"solution": n, "target": "database", "due": 0, "attempts": 0} for n in range(WAITING)]
        connection.execute(store.delivery.insert(), waiting)
    sa.event.listen(store._engine, "checkout", lambda own, *_: own.set_progress_handler(lambda: steps.append(1), 1))
    assert store.next_due(WAVEFORMS) is None
    assert not Outbox(store, CommandDelivery.from_flag(sys.executable, "")).deliver_next()
    assert 0 < len(steps) < WAITING

"""Which events of an AQMS database may have changed.

Deleting, accepting or retyping an event sets no `lddate`. So each event has a *state*, a text of all that matters,
which the caller compares with the one that it last saw.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

from rtdd.database.aqms.schema import EVENTS, Row, Transaction

_STATES = f"""
    SELECT e.evid, concat_ws(' ', o.orid, e.version, e.selectflag, e.etype, e.prefmag, m.magnitude, o.rflag,
        o.bogusflag, o.lddate) AS state
    FROM {EVENTS}"""


def clock(transaction: Transaction) -> datetime:
    """The present time by the server's clock."""
    return datetime.fromtimestamp(float(transaction.rows("SELECT extract(epoch FROM now())")[0][0]), UTC)


def recent(transaction: Transaction, loaded: datetime, occurred: datetime, after: int, most: int) -> Sequence[Row]:
    """The `evid` and `state` of the events that were loaded since one time, or occurred since another, past `after`."""
    return transaction.rows(
        f"""{_STATES} WHERE e.evid > :after AND e.evid IN (
            SELECT evid FROM origin WHERE lddate >= :loaded OR datetime >= (SELECT truetime.putEpoch(:occurred, 'UNIX'))
            UNION SELECT evid FROM event WHERE lddate >= :loaded
        ) ORDER BY e.evid LIMIT :most""",
        loaded=loaded.astimezone(UTC).replace(tzinfo=None),
        occurred=occurred.timestamp(),
        after=after,
        most=most,
    )


def states(transaction: Transaction, evids: Sequence[int]) -> Sequence[Row]:
    """The same for these events."""
    return transaction.rows(f"{_STATES} WHERE e.evid = ANY(:evids)", evids=list(evids))

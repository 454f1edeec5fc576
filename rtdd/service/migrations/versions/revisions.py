"""What revisions, withdrawals and second tries need: an event's type and source, and the names of refused items."""

import re
from contextlib import suppress
from typing import Any
from xml.sax.saxutils import unescape

import sqlalchemy as sa
from alembic import op
from lxml import etree

revision, down_revision = "2", "1"

_COLUMNS = {
    "event": {
        **dict.fromkeys(("name", "public_id", "source", "type"), sa.Text),
        "withdrawn": sa.Boolean,
        "updated": sa.Double,
        "last_solution": sa.Integer,
    },
    "delivery": {"queued": sa.Double, "reason": sa.Text},
    "refusal": {"name": sa.Text, "content": sa.LargeBinary, "again": sa.Boolean},
}
_INDEXED = {
    "event": ("name", "public_id", "time", "stage due"),
    "delivery": ("solution", "target due"),
    "refusal": ("source",),
}
_EVENT = re.compile(rb'<event\s[^>]*?publicID="([^"]*)"')
# The event's own type is indented by three levels; those of its descriptions by four.
_TYPE = re.compile(rb"\n {6}<type>([^<]*)</type>")
_AT_A_TIME = 500


def upgrade() -> None:
    """Add the columns, and fill them from each event's stored SCML."""
    for table, columns in _COLUMNS.items():
        for name, kind in columns.items():
            op.add_column(table, sa.Column(name, kind))
        for names in map(str.split, _INDEXED[table]):
            op.create_index("_".join(["ix", table, *names]), table, names)
    op.execute(
        "UPDATE event SET name = id,"
        " last_solution = (SELECT max(key) FROM solution WHERE solution.event = event.key),"
        " updated = coalesce((SELECT made FROM solution WHERE solution.key = event.solution), received)"
    )
    op.execute("UPDATE delivery SET queued = 0")
    connection, last = op.get_bind(), 0
    event = sa.Table("event", sa.MetaData(), autoload_with=connection)
    query = sa.select(event.c.key, event.c.scml, event.c.magnitude, event.c.origin_id).order_by(event.c.key)
    while rows := connection.execute(query.where(event.c.key > last).limit(_AT_A_TIME)).all():
        for row in rows:
            connection.execute(event.update().where(event.c.key == row.key), _from_scml(row))
        last = rows[-1].key


def _from_scml(row: Any) -> dict[str, Any]:
    values: dict[str, Any] = {"withdrawn": False, "scml": _with_magnitude(row.scml, row.origin_id, row.magnitude)}
    if start := _EVENT.search(row.scml):
        kind = _TYPE.search(row.scml, start.end())
        values["public_id"] = unescape(start[1].decode(), {"&quot;": '"'}).strip()
        values["type"] = kind and kind[1].decode().strip()
    if values.get("type") in ("not existing", "duplicate"):
        values |= {"withdrawn": True, "reason": f"withdrawn: its type is {values['type']}"}
        values |= dict.fromkeys(("solution", "stage", "due"))
    return values


def _with_magnitude(scml: bytes, origin_id: str, magnitude: float | None) -> bytes:
    """Version 1 put a revised magnitude into its column alone."""
    if magnitude is None or f"<value>{magnitude}</value>".encode() in scml:
        return scml
    with suppress(etree.XMLSyntaxError, TypeError, ValueError):
        root = etree.fromstring(scml, etree.XMLParser(resolve_entities=False))
        preferred, sized = root.findtext(".//{*}preferredMagnitudeID"), root.findall(".//{*}origin/{*}magnitude")
        chosen = [one for one in sized if one.get("publicID") == preferred]
        chosen += [one for one in sized if one.getparent().get("publicID") == origin_id]
        value = chosen[0].find("{*}magnitude/{*}value") if chosen else None
        if value is not None and float(value.text) != magnitude:
            value.text = repr(magnitude)
            return etree.tostring(root, xml_declaration=True, encoding="UTF-8")
    return scml

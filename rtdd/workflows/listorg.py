"""`sclistorg`: one origin for each event of a database or a file."""

import logging
from itertools import chain
from typing import BinaryIO

from rtdd.catalog.observatory import origin_selection
from rtdd.catalog.observatory.origin_selection import Criteria
from rtdd.formats.scrtdd import origin_list
from rtdd.formats.text.render import CsvWriter
from rtdd.formats.xml.bulletin_columns import gather_tables
from rtdd.support.errors import InputError, counted
from rtdd.support.progress import Progress
from rtdd.workflows.inputs import bulletins
from rtdd.workflows.inputs.extra_sources import ExtraSources

log = logging.getLogger(__name__)


def list_origins(stores: ExtraSources, criteria: Criteria, ids_alone: bool, file: BinaryIO, progress: Progress) -> None:
    """Write a CSV row for each event that meets the criteria, or with `ids_alone` just its origin's id."""
    if stores.events:
        batches = chain.from_iterable(bulletins.open_xml(path).fields(progress) for path in stores.events)
        bulletin, _ = gather_tables(fields for fields in batches if fields.kind not in ("pick", "arrival", "station"))
    elif stores.database:
        database = bulletins.open_database(stores.database)
        bulletin, _ = gather_tables(
            database.events_between(criteria.begin, criteria.end, criteria.choice != "preferred")
        )
    else:
        raise InputError("found no events to list; give -d URL or --ep FILE, or set `database` in the configuration")
    columns = origin_list.columns(bulletin, *origin_selection.choose(bulletin, criteria))
    CsvWriter().write(file, {"origin": columns["origin"]} if ids_alone else columns, header=not ids_alone)
    log.log(
        logging.INFO if len(columns["origin"]) else logging.WARNING,
        "%s listed",
        counted(len(columns["origin"]), "origin"),
    )

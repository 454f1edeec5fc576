"""The names by which `rtdd serve` makes its deliveries."""

from rtdd.database.seiscomp.connection import Database
from rtdd.service.deliveries import CommandDelivery, DatabaseDelivery, Delivery


def to_command(words: list[str]) -> Delivery:
    """A delivery to the program that these words start."""
    return CommandDelivery(words)


def to_database(database: Database) -> Delivery:
    """A delivery into this SeisComP database."""
    return DatabaseDelivery(database)

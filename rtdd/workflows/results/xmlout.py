"""A catalog as SCML or QuakeML: whole events, with a relocation's origins added as the preferred ones."""

from collections.abc import Iterator

from rtdd.catalog.observatory.provenance import Provenance
from rtdd.catalog.tables import Catalog
from rtdd.formats.xml import documents
from rtdd.formats.xml.documents import USUAL_VERSION, AddedOrigins, OriginMaker, chosen_version
from rtdd.workflows.results.origins import NewOrigins
from rtdd.workflows.results.relocation import Relocation

__all__ = ["USUAL_VERSION", "chosen_version", "quakeml_text", "scml_text"]


def scml_text(catalog: Catalog, relocation: Relocation | None, version: int | None) -> Iterator[bytes]:
    """The SCML file in pieces, in version 0.`version`. With no version it is the input's own."""
    return documents.scml_text(catalog, version, _origin_maker(relocation))


def quakeml_text(catalog: Catalog, relocation: Relocation | None) -> Iterator[bytes]:
    """The QuakeML file in pieces."""
    return documents.quakeml_text(catalog, _origin_maker(relocation))


def _origin_maker(relocation: Relocation | None) -> OriginMaker | None:
    if relocation is None:
        return None

    def make(provenance: Provenance) -> AddedOrigins:
        origins = NewOrigins(relocation, provenance)
        return AddedOrigins(origins, origins.event_ids, origins.created)

    return make

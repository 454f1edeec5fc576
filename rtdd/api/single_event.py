"""Relocating new events one at a time, against a catalog that stays fixed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from rtdd.api.arguments import CatalogSource, FilePath, load_settings
from rtdd.api.catalog import Catalog, read_catalog, read_with
from rtdd.api.result import Result
from rtdd.support.errors import counted
from rtdd.workflows.inputs import sources
from rtdd.workflows.results import writing

if TYPE_CHECKING:
    import obspy


class Relocator:
    """Loads a reference catalog once, and then places new events among its events, which stay where they are.

    Args:
        reference: The events to relocate against, usually an earlier result: a `Catalog`, or anything that
            `read_catalog` takes. The default is the catalog that the profile names.
        velocity_model: As for `rtdd.relocate`, but not a DataFrame.
        profile: As for `rtdd.relocate`. Its `region` is ignored.
        config_file: As for `rtdd.relocate`.
        settings: As for `rtdd.relocate`.
        waveforms: Waveforms with which new events are correlated with their neighbours, as for `rtdd.relocate`.

    Example:
        ```python
        relocator = rtdd.Relocator("out", velocity_model="model.csv")
        print(relocator.relocate("new-event.xml").events)
        ```
    """

    def __init__(
        self,
        reference: "Catalog | CatalogSource | None" = None,
        velocity_model: FilePath | tuple[float, float] | None = None,
        *,
        profile: FilePath | None = None,
        config_file: FilePath | None = None,
        settings: Mapping[str, object] | None = None,
        waveforms: "FilePath | obspy.Stream | None" = None,
    ) -> None:
        from rtdd.workflows.single_event import routing

        chosen = load_settings(velocity_model, profile, config_file, settings)
        chosen = replace(chosen, profile=chosen.profile.model_copy(update={"region": ()}))
        if reference is not None and not isinstance(reference, Catalog):
            reference = read_catalog(reference, database=chosen.site.database)
        stores = sources.extra_sources_of(None, None, chosen.site.database)
        self._route = routing.Route(chosen, None if reference is None else reference._tables, stores, waveforms)
        self._files = reference._files if reference is not None else self._route.files
        self._stores = routing.with_reference_stations(stores, [self._route])
        self._size = len(self._route.reference.catalog.events)

    def relocate(self, events: "Catalog | CatalogSource") -> Result:
        """Relocate each of some events on its own. They do not join the reference.

        Args:
            events: A `Catalog`, or anything that `read_catalog` takes. XML and ObsPy events need bring no stations.

        Returns:
            The result for these events. Their errors are relative to the reference.
        """
        from rtdd.workflows.single_event import routing

        with writing.recorded_log() as log_lines:
            new = events if isinstance(events, Catalog) else read_with(events, self._stores)
            return Result(routing.relocate(new._tables, [self._route]), [*self._files, *new._files], log_lines, False)

    def __repr__(self) -> str:
        return f"<rtdd.Relocator: a reference of {counted(self._size, 'event')}>"

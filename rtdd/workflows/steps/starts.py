"""Where the events begin, and what a user should know of that."""

import logging

import numpy as np

from rtdd import geometry
from rtdd.catalog.arrivals import Arrivals
from rtdd.catalog.tables import Catalog
from rtdd.inversion.preparation.locate_first import locate_in_trusted_model, locate_rough
from rtdd.inversion.preparation.locator import Network
from rtdd.inversion.weighting.adaptive.starts import Scales, Starts
from rtdd.profile.settings import AUTO, Profile
from rtdd.support.errors import counted
from rtdd.support.progress import Progress
from rtdd.traveltime.interface import Calibrated
from rtdd.workflows.inputs.models import CatalogModel
from rtdd.workflows.results.reporting import figure
from rtdd.workflows.steps.records import Observations, StartingPoints

log = logging.getLogger(__name__)


def scales_of(catalog: Catalog, arrivals: Arrivals, profile: Profile) -> Scales:
    """The size of the network that recorded these arrivals, of which there must be some."""
    ground_km = None if profile.solver.min_depth_km == AUTO else profile.solver.min_depth_km
    return Scales.of(catalog.events, catalog.stations.place, arrivals, ground_km)


def check_starts(observed: Observations) -> StartingPoints:
    """Events begin at their listed places. With adaptive weights, those that are far off are located first."""
    inputs = observed.inputs
    trusted = isinstance(inputs.model, Calibrated)
    starts = _starts(observed.catalog, observed.model, inputs.profile, trusted, inputs.options.progress)
    return StartingPoints(observed, starts)


def _starts(catalog: Catalog, chosen: CatalogModel, profile: Profile, trusted: bool, progress: Progress) -> Starts:
    arrivals, settings = chosen.arrivals, profile.solver
    starts = Starts.of(catalog.events.place, arrivals)
    if not profile.adaptive or not len(arrivals):
        return starts
    if starts.copied.any():
        log.warning(
            "%s with the place and travel times of another, as a matched filter writes them: such picks say little, and"
            " only correlation times can place these events; for example event %s",
            *(counted(int(starts.copied.sum()), "event"), catalog.events.id.text(starts.copied.argmax())),
        )
    if settings.locate_first is False:
        return starts
    progress("Checking the starts", 0, 1)
    scales = scales_of(catalog, arrivals, profile)
    network = Network(chosen.model, catalog.stations.place, scales, settings.outlier_scale)
    if trusted:
        starts = locate_in_trusted_model(network, arrivals, chosen.phase_of(arrivals), starts)
    else:
        starts = locate_rough(network, arrivals, chosen.phase_of(arrivals), starts, settings.locate_first is True)
    progress("Checking the starts", 1, 1)
    if starts.located.any():
        _report(catalog, starts, trusted or settings.locate_first is True)
    return starts


def _report(catalog: Catalog, starts: Starts, asked: bool) -> None:
    located, unknown = starts.located, starts.located & starts.placeholder
    moved_km = float(np.median(geometry.distance_km(starts.listed[located], starts.place[located])))
    log.log(
        logging.INFO if asked else logging.WARNING,
        "%s located first%s, and moved a median of %s m (solver.locateFirst); for example event %s",
        counted(int(located.sum()), "event"),
        "" if asked else ", because the starting locations are worse than the picks allow",
        figure(1000 * moved_km),
        catalog.events.id.text(located.argmax()),
    )
    if unknown.any():
        depths_km, counts = np.unique(starts.listed[unknown, 2], return_counts=True)
        log.warning(
            "%s with a starting depth that is a placeholder, such as %g km: the depth is found from the picks%s",
            *(counted(int(unknown.sum()), "event"), depths_km[counts.argmax()]),
            ", so the clusters' depths are only as good as the model"
            * bool(unknown.sum() == located.sum() > len(located) / 2),
        )

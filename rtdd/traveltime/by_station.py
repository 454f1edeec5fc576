"""A model of its own for each station."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtdd.catalog.tables import Stations
from rtdd.support.arrays import Array, Floats, Ints, Mask
from rtdd.support.errors import counted
from rtdd.traveltime.interface import Model, Rays, TravelTimes
from rtdd.traveltime.layered import Layered

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ByStation:
    """Sends each ray to the model of its receiver: `models[model_of_receiver[receiver]]`."""

    models: Sequence[Model]
    model_of_receiver: Ints
    wave_of_phase: Array | None = None
    """P_WAVE or S_WAVE for each value of `Rays.wave`, if those stand for phase labels."""

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Ask each model for the rays to its own stations, and join the answers."""
        if self.wave_of_phase is not None:
            rays = rays._replace(wave=self.wave_of_phase[rays.wave])
        result, chosen = TravelTimes.empty(len(rays.source)), self.model_of_receiver[rays.receiver]
        for number in np.flatnonzero(np.bincount(chosen)).tolist():
            rows = np.flatnonzero(chosen == number)
            part = self.models[number].times(sources, receivers, Rays(*(column[rows] for column in rays)))
            result.time_s[rows], result.gradient[rows], result.valid[rows] = part
        return result


@dataclass(frozen=True)
class StationLayers:
    """Layers for stations that are known by their labels. They apply once `select` has been told the stations."""

    usual: Layered
    """For any station that has none of its own."""
    own: Mapping[str, Layered]

    def __str__(self) -> str:
        return f"layers of their own for {counted(len(self.own), 'station')}"

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """The times in the usual layers."""
        return self.usual.times(sources, receivers, rays)

    def select(self, stations: Stations, phases: Sequence[str]) -> tuple[Model, Mask]:
        """A label is a station's code, with or without its network's. Every phase is taken as a first arrival."""
        chosen, unlisted = [], []
        for row in range(len(stations)):
            network, code = stations.codes.network.text(row), stations.codes.station.text(row)
            labels = [label for label in (f"{network}.{code}", network + code, code) if label in self.own]
            chosen.append(self.own[labels[0]] if labels else self.usual)
            unlisted += [] if labels else [code]
        if unlisted:
            count = counted(len(unlisted), "station")
            log.warning("The usual layers stand in at %s with no model number; for example %s", count, unlisted[0])
        models = list(dict.fromkeys(chosen))
        waves = np.array([phase[:1].upper() == "S" for phase in phases], np.uint8)
        by_station = ByStation(models, np.array([models.index(model) for model in chosen]), waves)
        return by_station, np.tile([phase[:1].upper() in "PS" for phase in phases], (len(stations), 1))

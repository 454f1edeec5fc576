"""A model of its own for each station."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtdd.support.arrays import Floats, Ints
from rtdd.traveltime.interface import Model, Rays, TravelTimes


@dataclass(frozen=True)
class ByStation:
    """Sends each ray to the model of its receiver: `models[model_of_receiver[receiver]]`."""

    models: Sequence[Model]
    model_of_receiver: Ints

    def times(self, sources: Floats, receivers: Floats, rays: Rays) -> TravelTimes:
        """Ask each model for the rays to its own stations, and join the answers."""
        result, chosen = TravelTimes.empty(len(rays.source)), self.model_of_receiver[rays.receiver]
        for number in np.flatnonzero(np.bincount(chosen)).tolist():
            rows = np.flatnonzero(chosen == number)
            part = self.models[number].times(sources, receivers, Rays(*(column[rows] for column in rays)))
            result.time_s[rows], result.gradient[rows], result.valid[rows] = part
        return result

"""A solved model with all that its user needs to judge it."""

from dataclasses import dataclass

import numpy as np

from rtdd.catalog.tables import Stations
from rtdd.inversion.medians import MAD_PER_SIGMA
from rtdd.support.arrays import Floats, Ints, Mask
from rtdd.tomography.appraisal import Appraisal
from rtdd.tomography.stages import Trial
from rtdd.traveltime.solved.model import SolvedModel

_FAR_FROM_OTHERS = 5.0
"""Robust sigmas. Real terms have long tails, from stations on sediment."""


@dataclass(frozen=True)
class ModelResult:
    """What `OUT/model` holds."""

    model: SolvedModel
    stage: str
    """The richest stage that was kept."""
    trials: list[Trial]
    start_km_s: Floats
    """The starting model, over [wave, z]."""
    stations: Stations
    """Those that the model was solved with, as the next two."""
    terms_s: Floats
    """Over [station, wave]."""
    picks: Ints
    appraisal: Appraisal
    event_count: int
    """In the subset."""
    usual_term_s: float
    """The size of a P term that the rock under a station explains."""

    @property
    def suspect(self) -> Mask:
        """The stations with a term so far from the others' that their clock or their position may be wrong."""
        far = np.zeros(len(self.stations), bool)
        for term_s, usual_s, picks in zip(
            self.terms_s.T, self.usual_term_s * np.array([1, 2]), self.picks.T, strict=True
        ):
            if (picks > 0).sum() >= 5:
                off_s = np.abs(term_s - np.median(term_s[picks > 0]))
                scatter_s = max(np.median(off_s[picks > 0]) / MAD_PER_SIGMA, usual_s)
                far |= (picks > 0) & (off_s > _FAR_FROM_OTHERS * scatter_s)
        return far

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

    @property
    def suspect(self) -> Mask:
        """The stations with a term so far from the others' that their clock or their position may be wrong."""
        far = np.zeros(len(self.stations), bool)
        for term_s, error_s, picks in zip(self.terms_s.T, self.appraisal.term_error_s.T, self.picks.T, strict=True):
            if (picks > 0).sum() >= 5:
                off_s = np.abs(term_s - np.median(term_s[picks > 0]))
                scatter_s = max(np.median(off_s[picks > 0]) / MAD_PER_SIGMA, np.median(error_s[picks > 0]))
                far |= (picks > 0) & (off_s > _FAR_FROM_OTHERS * scatter_s)
        return far

"""The velocity model that a relocation solved for."""

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rtdd.formats import dataframes
from rtdd.formats.models import solved
from rtdd.formats.output import Output
from rtdd.formats.scrtdd import triplet
from rtdd.support.arrays import Floats
from rtdd.support.errors import InputError

if TYPE_CHECKING:
    from rtdd.tomography.result import ModelResult


class VelocityModel:
    """A velocity model that was solved for, as `Result.velocity_model` gives it.

    Each access to a table gives a new DataFrame. `Result.write` saves the model in the folder `model`, whose path can
    be the `velocity_model` of later runs.

    Example:
        ```python
        model = rtdd.relocate("rtdd-demo", solve_model=True).velocity_model
        print(model.layers[["depth", "vp", "vs"]])
        vp, vs = model.speeds_at(38.4, 22.1, [2, 5, 8])
        ```
    """

    def __init__(self, _result: "ModelResult") -> None:
        self._model = _result.model
        with tempfile.TemporaryDirectory() as name:  # by way of the files, so that the tables are the same as they are
            with Output(Path(name)) as output:
                solved.write(output, _result)
            self._layers, terms, self._stages = (
                pd.read_csv(Path(name, solved.FOLDER, file)) for file in (solved.LAYERS, solved.TERMS, solved.STAGES)
            )
        # pandas would take a code such as `00` for a number, and `NA` for a missing value.
        self._terms = terms.assign(**dataframes.to_frame(triplet.station_columns(_result.stations)).to_dict("series"))

    @property
    def layers(self) -> pd.DataFrame:
        """The 1-D part of the model, as in `layers.csv`.

        A row has the velocities `vp` and `vs` at `nodeDepth`, their errors `vpError` and `vsError` (one standard
        deviation), and the starting model's `startVp` and `startVs`, all in km/s. `depth` is the top of the layer
        that the node stands for. Depths are in km below sea level.
        """
        return self._layers.copy()

    @property
    def station_terms(self) -> pd.DataFrame:
        """A row for each station that the model was solved with, as in `station-terms.csv`.

        Beside the columns of `Catalog.stations` there are `termP` and `termS` (s, added to the computed times), their
        errors `errorP` and `errorS`, the counts `picksP` and `picksS`, and `suspect`, which is true for a term so far
        from the others that the station's clock or position may be wrong.
        """
        return self._terms.copy()

    @property
    def stages(self) -> pd.DataFrame:
        """A row for each model that was tried, as in `stages.csv`.

        `stage` is `start`, `layers`, `terms` or `grid`, and a grid has a `gridSpacing` (km) and an `anomalySize` (a
        share of Vp). `absoluteResidual` and `differenceResidual` are the median sizes of the
        held-out residuals in s. `better` says whether the model beat the best before it; the last such was kept.
        """
        return self._stages.copy()

    def speeds_at(self, latitude: ArrayLike, longitude: ArrayLike, depth: ArrayLike) -> tuple[Floats, Floats]:
        """Look up the velocities, with any 3-D structure. Beyond the model's edge they stay as they are there.

        Args:
            latitude: In degrees. Each argument is a number or an array, and they are broadcast together.
            longitude: In degrees.
            depth: In km below sea level.

        Returns:
            Vp and Vs in km/s, each in the shape of the arguments. They are NaN where an argument is.

        Raises:
            InputError: If the arguments are not numbers of matching shapes, or a latitude is beyond 90°.
        """
        try:
            places = np.stack(np.broadcast_arrays(*(np.asarray(v, float) for v in (latitude, longitude, depth))), -1)
        except (TypeError, ValueError) as error:
            raise InputError(f"latitude, longitude and depth: expected numbers of matching shapes ({error})") from None
        for wrong in places[..., 0][np.abs(places[..., 0]) > 90][:1]:
            raise InputError(f"latitude: found {wrong:g}, expected degrees from -90 to 90")
        known, speeds = np.isfinite(places).all(axis=-1), np.full((*places.shape[:-1], 2), np.nan)
        speeds[known] = self._model.speeds_at(places[known])
        return speeds[..., 0][()], speeds[..., 1][()]

    def __repr__(self) -> str:
        return f"<VelocityModel: {self._model}>"

"""SeisComP computes magnitudes only at stations whose arrivals weigh 0.5 or more."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.scenes import MODEL, later, make_scene
from tests.service.helpers import split


@pytest.mark.parametrize("task", ["--reloc-catalog all", "--reloc-events new --reference old"])
def test_only_outliers_weigh_less_than_half(cli, task):
    scene, random = make_scene(60, noise_s=0.005), np.random.default_rng(2)
    picks = scene.picks
    # S is noisier than P, and one station is noisier than the others; neither makes a pick unsound.
    noise_s = np.where(picks.type == "S", 0.015, 0) + np.where(picks.stationCode == "ST03", 0.01, 0)
    wrong = picks.index.isin([805, 922, 1150])
    picks["isotime"] = later(picks.isotime, random.normal(0, noise_s) + 0.5 * wrong)
    for name, part in zip(("all", "old", "new"), (scene, *split(scene, 20)), strict=True):
        part.write(Path(name))
    printed = cli(*task.split(), "--velocity-model", MODEL, "--xmlout").out
    weights = np.array(re.findall(r"<timeUsed>true</timeUsed><weight>([^<]*)", printed), float)[-400:]
    assert np.flatnonzero(weights < 0.5).tolist() == np.flatnonzero(wrong[-400:]).tolist()

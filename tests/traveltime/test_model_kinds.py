"""A kind of velocity model is one module and one line in the table."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rtdd.profile.model_names import MODEL_KINDS, ModelKind, kind_of
from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.traveltime.interface import Blurrable
from rtdd.traveltime.layered import Layered
from rtdd.workflows.inputs import model_kinds
from tests.scenes import apart_m

TOY_MODULE = """
from pathlib import Path

from rtdd.traveltime.homogeneous import Homogeneous
from rtdd.workflows.inputs.model_kinds import LoadedModel


def load(name, settings):
    vp, vs = map(float, Path(name).read_text().split()[-2:])
    return LoadedModel(Homogeneous(vp, vs), name, "only a toy")


def files(name):
    return [Path(name)]
"""


@pytest.fixture
def toy_kind(tmp_path, monkeypatch):
    (tmp_path / "toy.py").write_text(TOY_MODULE)
    monkeypatch.setattr(model_kinds, "__path__", [*model_kinds.__path__, str(tmp_path)])
    monkeypatch.setitem(MODEL_KINDS, "Toy", ModelKind("toy", file_name=r".+\.toy", opening=rb"\ATOY "))
    yield
    sys.modules.pop(f"{model_kinds.__name__}.toy", None)


@pytest.mark.parametrize(
    ("name", "text", "flags"),
    [
        ("rock.toy", "6 3.5", ["--velocity-model", "rock.toy"]),
        ("rock.txt", "TOY 6 3.5", ["--velocity-model", "rock.txt"]),
        ("rock.txt", "6 3.5", ["--set=tableType=toy", "--set=tableModel=rock.txt"]),
    ],
    ids=["by its suffix", "by its first bytes", "by tableType"],
)
def test_a_new_kind_is_recognised_and_relocates(toy_kind, cli, relocate, folder, name, text, flags):
    Path(name).write_text(text)
    run = cli("--reloc-catalog", folder, *flags, "--output-dir", "toy-out")
    assert run.status == 0, run.err
    assert f"Velocity model {Path(name).absolute()}: homogeneous, Vp 6" in run.err
    assert "warning: only a toy" in run.warnings()
    assert relocate(folder).status == 0
    assert apart_m(*(pd.read_csv(f"{out}/reloc-event.csv") for out in ("toy-out", "out"))).max() == 0


def test_a_new_kinds_file_is_not_overwritten(toy_kind, relocate, folder):
    (model := Path("reloc-event.csv")).write_text("TOY 6 3.5")
    relocate(folder, model=model, out=".").refused("reloc-event.csv")
    assert model.read_text() == "TOY 6 3.5"


def test_a_new_kind_leaves_other_files_to_their_own(toy_kind):
    Path("model.csv").write_text("depth,vp,vs\n0,6,3.5\n")
    names = ("model.csv", "6,3.5", "grid.mod,46,7,0", "iasp91", "a.nd", "a.P", "a.PHASE.STATION.P")
    kinds = ["layered", "homogeneous", "simul2000", "LOCSAT", "TauP", "LOCSAT", "NLLGrid"]
    assert [kind_of(name) for name in names] == kinds


def test_layers_can_be_blurred_and_uniform_rock_cannot():
    layers = Layered(np.array([0.0]), np.array([6.0]), np.array([3.5]))
    assert [isinstance(model, Blurrable) for model in (layers, Homogeneous(6, 3.5))] == [True, False]

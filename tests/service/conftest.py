import pytest

from tests.scenes import make_scene
from tests.service.helpers import split
from tests.service.rig import Rig


@pytest.fixture
def new(tmp_path, monkeypatch):
    """Events 41 to 60. The others are in the folder `reference`."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    old, later = split(make_scene(60), 20)
    old.write(tmp_path / "reference")
    return later


@pytest.fixture
def rig(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return Rig(tmp_path / "state")

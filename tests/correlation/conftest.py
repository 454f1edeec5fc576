import pytest

import rtdd
from rtdd.waveforms import remote
from tests.correlation.helpers import record, records_of, small_scene
from tests.scenes import MODEL


@pytest.fixture
def scene():
    return small_scene()


@pytest.fixture(scope="session")
def _stream():
    return record(small_scene())


@pytest.fixture
def stream(_stream):
    return _stream.copy()


@pytest.fixture(scope="session")
def records(_stream):
    return list(records_of(_stream))


@pytest.fixture(scope="session")
def expected(_stream):
    return rtdd.relocate(small_scene().tables, MODEL, waveforms=_stream, config_file="/dev/null").correlations


@pytest.fixture(autouse=True)
def brief_waits(monkeypatch):
    monkeypatch.setattr(remote, "FIRST_WAIT_S", 0.01)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

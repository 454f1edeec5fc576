import pytest


@pytest.fixture(autouse=True)
def cache_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RTDD_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("SEISCOMP_LOCSAT_TABLE_DIR", raising=False)
    return tmp_path / "cache"

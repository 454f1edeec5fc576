import sys
from pathlib import Path

import platformdirs
import pytest

from rtdd.support import cache

CUSTOMARY = [
    ("linux", {}, "home/.cache/rtdd"),
    ("linux", {"XDG_CACHE_HOME": "xdg"}, "xdg/rtdd"),
    ("darwin", {}, "home/Library/Caches/rtdd"),
    ("darwin", {"XDG_CACHE_HOME": "xdg"}, "home/Library/Caches/rtdd"),
    ("win32", {}, "home/AppData/Local/rtdd/Cache"),
    ("win32", {"LOCALAPPDATA": "local"}, "local/rtdd/Cache"),
]


@pytest.fixture(autouse=True)
def no_folder_named(own_home, monkeypatch):
    for name in ("RTDD_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(("platform", "variables", "customary"), CUSTOMARY)
def test_the_variable_wins_over_an_existing_cache_and_that_over_platformdirs(
    monkeypatch, tmp_path, platform, variables, customary
):
    with monkeypatch.context() as patch:
        patch.setattr(platformdirs, "user_cache_path", lambda name, appauthor: tmp_path / "platform" / name)
        patch.setattr(sys, "platform", platform)
        for name, folder in variables.items():
            patch.setenv(name, str(tmp_path / folder))
        assert cache.folder() == tmp_path / "platform/rtdd"
        (tmp_path / customary).mkdir(parents=True)
        assert cache.folder() == tmp_path / customary
        patch.setenv("RTDD_CACHE_DIR", "~/chosen")
        assert cache.folder() == tmp_path / "home/chosen"


@pytest.mark.skipif(sys.platform != "linux", reason="the folder is that of Linux")
def test_a_first_cache_is_in_the_users_cache_folder():
    assert cache.folder() == Path.home() / ".cache/rtdd"

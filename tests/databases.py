"""Fixtures with SeisComP databases, on each kind of server."""

import itertools
import shutil

import pytest

from benchmarks import servers

_NUMBERS = itertools.count()


@pytest.fixture(scope="session", params=["sqlite3", "mysql", "postgresql"])
def server(request):
    """None for SQLite."""
    if request.param == "sqlite3":
        yield None
    elif not servers.is_installed(request.param):
        pytest.skip(f"no {request.param} server is installed; Debian's are mariadb-server and postgresql")
    else:
        with servers.started(request.param) as running:
            yield running


@pytest.fixture(scope="session")
def publish(server, tmp_path_factory):
    """From an SQLite file to the URL of a new database like it."""

    def copy(file):
        name = f"seiscomp{next(_NUMBERS)}"
        if server is None:
            return f"sqlite3://{shutil.copyfile(file, tmp_path_factory.mktemp('db') / name)}"
        return server.copy(file, name)

    return copy


@pytest.fixture(scope="session")
def sample_file(reference, tmp_path_factory):
    return shutil.copyfile(reference / "seiscomp/seiscomp.sqlite3", tmp_path_factory.mktemp("db") / "sample.db")


@pytest.fixture(scope="session")
def empty_file(reference, tmp_path_factory):
    """Makes a new SQLite file with SeisComP's tables."""
    return lambda: shutil.copyfile(reference / "seiscomp/empty_schema_0.14.db", tmp_path_factory.mktemp("db") / "a.db")

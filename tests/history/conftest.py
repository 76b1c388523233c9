import itertools
import os
import shutil
import signal
import subprocess
import tempfile
from contextlib import suppress

import psycopg
import pytest

from tests.history.support import FakeRegistry
from tests.support.processes import find_program
from tests.support.sockets import free_port, wait_for

_database_names = (f"journal_{number}" for number in itertools.count())


def _find_ram_disk():
    """Return a folder in memory, if one has room. Each database is hundreds of files."""
    has_room = os.access("/dev/shm", os.W_OK) and shutil.disk_usage("/dev/shm").free > 4 * 2**30
    return "/dev/shm" if has_room else None


@pytest.fixture(scope="session")
def postgres():
    """Start a private PostgreSQL server on loopback. Yield its URL and a connection."""
    initdb, server = find_program("initdb"), find_program("postgres")
    folder, port = tempfile.mkdtemp(prefix="rdap-postgres-", dir=_find_ram_disk()), free_port()
    user = "postgres" if os.geteuid() == 0 else None  # It refuses to run as root.
    if user:
        shutil.chown(folder, user)
    quiet_options = {
        "user": user,
        "cwd": folder,
        "stdout": subprocess.DEVNULL,
        "stderr": subprocess.DEVNULL,
    }
    subprocess.run(
        [initdb, "-D", folder, "-U", "tests", "-A", "trust", "-E", "UTF8", "--no-sync"],
        check=True,
        **quiet_options,
    )
    process = subprocess.Popen(
        [server, "-D", folder, "-h", "127.0.0.1", "-p", str(port), "-k", folder, "-F"],
        **quiet_options,
    )
    root = f"postgresql://tests@127.0.0.1:{port}"

    def connect():
        with suppress(psycopg.OperationalError):
            return psycopg.connect(f"{root}/postgres", autocommit=True)

    try:
        with wait_for(connect) as connection:
            yield root, connection
    finally:
        process.send_signal(signal.SIGQUIT)  # An immediate shutdown, which writes nothing.
        process.wait()
        shutil.rmtree(folder)


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def new_database(request, tmp_path):
    """A function that creates an empty database and returns its URL."""

    def create():
        name = next(_database_names)
        if request.param == "sqlite":
            return f"sqlite:///{tmp_path}/{name}.db"
        root, connection = request.getfixturevalue("postgres")
        connection.execute(f"CREATE DATABASE {name}")
        return f"{root}/{name}"

    return create


@pytest.fixture
def database(new_database):
    return new_database()


@pytest.fixture
def registry(database):
    return FakeRegistry(database)


@pytest.fixture
def sqlite_url(tmp_path):
    """The URL of a SQLite journal, for tests that do not depend on the kind of database."""
    return f"sqlite:///{tmp_path}/h.db"

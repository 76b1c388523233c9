import gc
import os
import signal
from collections import Counter
from contextlib import contextmanager

import pytest
from hypothesis import HealthCheck, settings

from tests.support import apps
from tests.support.adapters import MIDDLEWARES, PROXIES, Adapter
from tests.support.processes import Processes
from tests.support.sockets import SocketBackend

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("EXAMPLES", 150)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_FIXTURES_THAT_START_SERVERS = {"processes", "proxy", "server", "postgres"}

# Files whose tests take many seconds each. If one started late, its worker would finish alone.
_LONGEST_FILES = {"test_overload.py", "test_runtime.py", "test_installing.py"}


def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would sort the files by their number of tests.


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Start more workers than there are cores, because many tests wait for a timeout."""
    return (os.cpu_count() or 1) + 2


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        uses_postgres = parameters.get("new_database") == "postgresql"
        if uses_postgres or _FIXTURES_THAT_START_SERVERS.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)
    if hasattr(config, "workerinput"):  # Under xdist, the slowest files start first.
        slow_counts = Counter(item.path for item in items if item.get_closest_marker("slow"))
        items.sort(key=lambda item: (item.path.name not in _LONGEST_FILES, -slow_counts[item.path]))


def pytest_collection_finish():
    """Keep the garbage collector from scanning the modules and the tests again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _clean_environment():
    """Remove the environment variables that could send a test's request beyond loopback."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("RDAP_NEGOTIATOR_") or name.lower().endswith("_proxy"):
                patch.delenv(name)
        # Hundreds of child processes would each compile the whole package again.
        patch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
        yield


@pytest.fixture(autouse=True, scope="session")
def _restore_sigint():
    """Let child processes receive SIGINT, which a shell ignores for a job in the background."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def _use_adapter(name, server=None):
    with Adapter(name, server) as chosen:
        apps.adapters.append(chosen)
        yield chosen
        apps.adapters.pop()


@pytest.fixture(autouse=True)
def _default_adapter():
    """Make `client` use the WSGI middleware in a test that does not choose an adapter."""
    with _use_adapter("wsgi"):
        yield


@pytest.fixture(scope="session")
def _adapter_backend():
    with SocketBackend() as server:
        yield server


@pytest.fixture(params=MIDDLEWARES + PROXIES)
def adapter(request, _default_adapter, _adapter_backend):
    """Run the test once for each adapter, which `client` then puts around its backend."""
    _adapter_backend.reset()
    with _use_adapter(request.param, _adapter_backend) as chosen:
        yield chosen


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def backend():
    with SocketBackend() as server:
        yield server


@pytest.fixture(scope="module", params=["gunicorn", "granian", "gthread"])
def server(request):
    return request.param


@pytest.fixture(scope="module")
def _shared_proxy(server, tmp_path_factory):
    with SocketBackend() as backend, Processes(tmp_path_factory.mktemp("proxy")) as processes:
        config = f"max_body_bytes = {2**21}\n[proxy]\ntimeout = 1.5"
        proxy = processes.serve(backend.url + "/base", config, server=server)
        proxy.backend = backend
        yield proxy


@pytest.fixture
def proxy(_shared_proxy):
    """Return the module's running proxy, which forwards to the path /base of `proxy.backend`."""
    _shared_proxy.backend.reset()
    _shared_proxy.clear_log()
    return _shared_proxy

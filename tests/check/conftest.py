import pytest

from tests.check.support import CheckCommand


@pytest.fixture
def check(backend, tmp_path):
    return CheckCommand(backend, tmp_path)

import logging

import pytest

from tests.check.support import CheckCommand


@pytest.fixture
def check(backend, tmp_path, caplog):
    # The command reads the core's warnings, and another test may have changed the logger's level.
    caplog.set_level(logging.WARNING, logger="rdap_negotiator")
    return CheckCommand(backend, tmp_path)

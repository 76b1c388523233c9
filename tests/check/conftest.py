import logging

import pytest

from tests.check.support import CheckCommand


@pytest.fixture
def check(backend, tmp_path, caplog):
    # The command reads the pipeline's warnings, and another test may have raised the log level.
    caplog.set_level(logging.WARNING, logger="rdap_negotiator")
    return CheckCommand(backend, tmp_path)

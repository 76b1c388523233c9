# SHIM
from rdap_negotiator.server.gunicorn import run_gunicorn as run

__all__ = ["run"]

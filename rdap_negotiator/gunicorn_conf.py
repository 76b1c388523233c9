"""A configuration for gunicorn's own command line, from the RDAP_NEGOTIATOR_* variables.

    gunicorn -k asgi -c python:rdap_negotiator.gunicorn_conf rdap_negotiator.asgi:app

Without `-k asgi`, it suits rdap_negotiator.wsgi:app.
"""

import os

from rdap_negotiator.server.gunicorn import build_gunicorn_config
from rdap_negotiator.server.runtime import Runtime, read_settings

globals().update(build_gunicorn_config(Runtime(lambda: read_settings(os.environ))))

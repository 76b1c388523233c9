"""The proxy as a WSGI app, set up from RDAP_NEGOTIATOR_* variables."""

import os

from rdap_negotiator.server.service import Service, read_settings

# Under our gunicorn configuration, the main process has read the settings already.
app = (Service.current or Service(lambda: read_settings(os.environ))).start_worker()

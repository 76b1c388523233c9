"""The proxy as a WSGI app, configured by the RDAP_NEGOTIATOR_* environment variables."""

from rdap_negotiator.server.runtime import Runtime

app = Runtime.get_or_create().create_wsgi_app()

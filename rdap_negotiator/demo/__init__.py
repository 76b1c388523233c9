"""A small legacy RDAP server with invented data, which `rdap-negotiator demo` runs as its backend.

`legacy.py` is the WSGI application, and `data.py` has the objects that it serves. `registrar.py`
is the backend of `demo --gtld`.
"""

"""HTTP as an intermediary must implement it. Nothing here depends on RDAP, settings or plans.

Start with request.py and response.py, which define the values that the other modules work on.

    gateways.py        converts them to and from WSGI and ASGI
    representation.py  decodes and replaces a response's body
    caching.py         Vary, freshness and conditional requests
    cors.py            cross-origin headers and preflights
    url_rewriter.py    replaces the backend's URLs with public ones
"""

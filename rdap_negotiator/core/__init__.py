"""Decides what happens to a request and its response. Does no I/O, and depends on no server.

Start at pipeline.py, which has the main path and calls the rest:

    context.py      the values that each step passes to the next
    access.py       the access rules: what this client may see
    headers.py      the headers of the backend's request and of the client's response
    buffering.py    collects the backend's body, or finds that it can be streamed
    policies.py     what the client gets for a body: fail open, or fail closed
    body.py         decodes a body's content coding, charset and JSON
    public_urls.py  chooses the URL rewriter for a request
    errors.py       the RDAP errors and the help that the negotiator generates
    request_log.py  the log line of a request
"""

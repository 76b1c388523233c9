"""The reverse proxy: the adapter that forwards requests to a backend over HTTP.

Start at handler.py, which follows one request from its arrival to the last byte of its response.

    asgi.py, wsgi.py   the two apps that a server can run
    state.py           what the requests of one worker share
    forwarding.py      who the client is, and what the backend is sent
    backend.py         one request's exchange with the backend, and the client for blocking callers
    limits.py          the limits on concurrency, memory and threads
    shedding.py        the queue for slots, and which requests get 503 under overload
    scheduling.py      when a rewrite or a rejection gets its turn on the event loop
    deadlines.py       timeouts, disconnects, and the release of what a request has acquired
    health.py          /-/live and /-/ready
"""

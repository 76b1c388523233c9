"""The HTTP/1.1 client for the backend. It knows nothing of RDAP or of the settings.

Start at pool.py, which has the connections and runs on an event loop. connector.py chooses among
the backend's addresses. parser.py and tls.py do no I/O. blocking.py lets threads use the same pool,
on a private event loop. replay.py has a pool that repeats one response from memory.

A general HTTP client would cost as much as converting the response, and would alter targets.
"""

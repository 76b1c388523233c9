"""The benchmarks behind docs/performance.md. Run them with `make bench`.

__main__.py lists the cases. Each is a function that takes a Testbed and the command's options:

    servers.py     whole servers under load from wrk, compared with nginx running peer.js
    middleware.py  the middleware alone, in this process
    gtld.py        the gTLD profile's pass, compared with the repairs alone
    history.py     filling and querying a history journal

They share testbed.py (processes on loopback), traffic.py and bodies.py (the responses) and
report.py (output).
"""

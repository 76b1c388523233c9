"""The adapters that wrap a WSGI or ASGI app. They do the I/O, and core/ makes the decisions.

Start at wsgi.py, which is the simpler of the two. history.py connects either one to the journal.
"""

"""Reading and writing JSON. This package knows nothing of RDAP.

Start with exact.py, which parses and serializes without changing any value. lenient.py turns
non-conforming JSON text into text that exact.py accepts, search.py finds bytes in it, formats.py
formats timestamps and log lines, and cache.py keeps results that were computed from JSON text.
"""

"""Reading and writing JSON. This package knows nothing of RDAP.

Start with exact.py, which parses and serializes without changing any value. lenient.py turns
non-conforming JSON text into text that exact.py accepts, and formats.py formats timestamps and
log lines.
"""

"""The vocabulary of RDAP: object classes, the values that IANA registers, and query routes.

Start at routes.py, which recognizes the queries of RFC 9082 in a path.
"""

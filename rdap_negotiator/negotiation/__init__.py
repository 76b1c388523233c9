"""Deciding what a response will contain, before the request is forwarded. No I/O.

hints.py parses what the client requested. plan.py combines that with the configuration and the
current time into a Plan, which the `rewriting` package applies to the response.
"""

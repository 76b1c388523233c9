"""Parsing and evaluating JSONPath (RFC 9535) at a bounded cost.

The paths come from documents that another program wrote, so they may be malformed, and a short
one such as `$..*..*..*` can take very long to evaluate.

    syntax.py     parses a path into segments that callers can inspect, and formats new paths
    evaluator.py  evaluates the subset of JSONPath that syntax.py parses
    fallback.py   evaluates any other valid path, with the python-jsonpath library
    budget.py     counts the work of both, and stops a path that costs too much

Start at `parse_query` in syntax.py, and then read `Evaluator`.
"""

"""Reads jCards (RFC 7095), including the non-conforming ones that real servers send.

Start with `parser`, which finds the properties, and `reader`, which turns them into a Contact.
`values`, `addresses` and `variants` each do one part of the reader's work.
"""

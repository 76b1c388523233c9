"""RDAP extensions, their versions, and how both are written in a response. No I/O.

Start with registry.py, the model of extensions and versions. identifiers.py has the grammar of
their names, edits.py converts a response from one version to another, and shapes.py writes the
members of the `versioning` extension.
"""

"""Applying a plan to the body of an RDAP response.

Start with passes.py, which lists the passes and runs them. body.py parses the body lazily for
them, and state.py defines their input and result. extension_filter.py removes the extensions that
a client must not get, and announcement.py is the last pass.
"""

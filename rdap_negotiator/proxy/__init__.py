"""A WSGI app that forwards to the backend, and the middleware around it."""

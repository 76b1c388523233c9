"""Running the proxy: gunicorn, granian, logs and metrics."""

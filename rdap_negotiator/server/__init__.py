"""Running the proxy as a service: its processes, signals, log and metrics.

Start at runtime.py, which has the life cycle that both servers share. gunicorn.py and granian.py
connect it to each server's hooks. telemetry.py writes the log, and metrics.py defines the metrics.
"""

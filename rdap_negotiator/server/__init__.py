"""Running the proxy as a service: its processes, signals, log and metrics.

Start at runtime.py, which has the life cycle that both servers share. gunicorn.py and granian.py
connect it to each server's hooks. telemetry.py formats the log, log_writer.py writes it, and
metrics.py defines the metrics.
"""

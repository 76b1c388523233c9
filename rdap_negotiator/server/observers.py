# SHIM
from rdap_negotiator.server.telemetry import WorkerTelemetry as WorkersObservers

__all__ = ["WorkersObservers"]

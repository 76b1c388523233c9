# SHIM
from rdap_negotiator.history.importer import parse_snapshots as sightings_in
from rdap_negotiator.history.importer import parse_timestamp as moment_of

__all__ = ["moment_of", "sightings_in"]

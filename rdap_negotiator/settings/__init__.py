"""Turning a TOML file or a mapping into validated, frozen settings.

Start with schema.py, which lists every setting. loader.py reads a configuration and reports its
errors, fields.py validates single values, and constraints.py validates them against each other.
profile_constraints.py does that for [gtld] and [[notices]].
builders.py creates the objects that requests are planned with.
"""

from rdap_negotiator.settings.loader import ConfigError, ConfigSource, load_settings
from rdap_negotiator.settings.schema import Settings

__all__ = ["ConfigError", "ConfigSource", "Settings", "load_settings"]

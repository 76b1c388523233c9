"""From a TOML file or a mapping to validated, frozen settings."""

from rdap_negotiator.settings.loading import ConfigError, ConfigSource, load_settings
from rdap_negotiator.settings.schema import Settings

__all__ = ["ConfigError", "ConfigSource", "Settings", "load_settings"]

# SHIM
from rdap_negotiator.versioning.registry import Extension as Extension
from rdap_negotiator.versioning.registry import ExtensionRegistry as Catalogue
from rdap_negotiator.versioning.registry import Version as Version

__all__ = ["Catalogue", "Extension", "Version"]

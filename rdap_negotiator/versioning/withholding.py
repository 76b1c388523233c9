# SHIM
from rdap_negotiator.rewriting.extension_filter import ExtensionFilter as Withholding
from rdap_negotiator.rewriting.extension_filter import get_extension_filter as withholding

__all__ = ["Withholding", "withholding"]

"""What the operator declares about the service: notices, identifiers and ICANN's gTLD profile.

Unlike a repair, this pass may overwrite what the backend said. It acts only on the operator's
settings, and invents no registration data. Start at `rules.py`, which lists the profile's rules,
and then read `writer.py`, which applies them to a response.
"""

from rdap_negotiator.gtld.writer import ProfileWriter

__all__ = ["ProfileWriter"]

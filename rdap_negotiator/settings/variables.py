"""Settings from RDAP_NEGOTIATOR_* variables: `proxy.timeout` is RDAP_NEGOTIATOR_PROXY_TIMEOUT."""

import difflib
from collections.abc import Mapping
from typing import Any

from rdap_negotiator.settings.loading import Location, scalar_locations

PREFIX = "RDAP_NEGOTIATOR_"
CONFIG_VARIABLE = PREFIX + "CONFIG"

_LOCATIONS = {PREFIX + "_".join(map(str, each)).upper(): each for each in scalar_locations()}
_LISTS = {("internal_urls",), ("proxy", "trusted")}


def overrides_from(variables: Mapping[str, str]) -> dict[Location, Any]:
    """An empty variable counts as unset, which is how Compose and systemd pass an absent one."""
    return {
        location: value.replace(",", " ").split() if location in _LISTS else value
        for name, location in _LOCATIONS.items()
        if (value := variables.get(name, "").strip())
    }


def misspelled(variables: Mapping[str, str]) -> dict[str, str]:
    """Near misses only: Kubernetes makes variables of its own from a Service's name."""
    known = [name.removeprefix(PREFIX) for name in (*_LOCATIONS, CONFIG_VARIABLE)]
    given = [name.removeprefix(PREFIX) for name in variables if name.startswith(PREFIX)]
    return {
        PREFIX + name: PREFIX + near[0]
        for name in given
        if name not in known and (near := difflib.get_close_matches(name, known, 1, 0.85))
    }

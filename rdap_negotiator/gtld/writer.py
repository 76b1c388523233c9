"""The pass that writes the operator's notices and identifiers, and applies the gTLD profile."""

from collections.abc import Sequence

from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.repair import RepairContext


class ProfileWriter:
    """Applies the operator's declarations to responses. Threads may share an instance."""

    def __init__(self, identifiers: Sequence[str]) -> None:
        self._identifiers = identifiers
        self.is_gtld = False

    def apply(self, document: JsonObject, context: RepairContext) -> set[str]:
        """Edit a response in place. Return the metric label of whatever could not be applied."""
        declared = document.get("rdapConformance")
        declared = declared if type(declared) is list else [declared or "rdap_level_0"]
        added = [name for name in self._identifiers if name not in declared]
        document["rdapConformance"] = declared + added
        return set()

    def apply_to_result(
        self,
        result: JsonObject,
        member: str,
        index: int,
        document: JsonObject,
        context: RepairContext,
    ) -> set[str]:
        """Edit the search result at `$.<member>[<index>]`, as `Repairer.repair_result` does."""
        return set()

"""A response body that is parsed only as far as the passes need.

A parsed tree takes about ten times the memory of its text, and parsing takes time. So the members
of the top-level object stay `Raw` bytes until a pass parses them, and a member that no pass needs
is copied to the output as it came. Search results are detached from the top-level object, and are
parsed, rewritten and serialized one at a time.

The text has no escaped letters (see `unescape_letters`), so a pass can search its bytes for a
member name to find out whether there is anything to do.
"""

import re
from collections.abc import Iterator

from msgspec import Struct

from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject, Raw
from rdap_negotiator.json.search import contains
from rdap_negotiator.rdap.objects import is_search_results_member


class NotAnObjectError(ValueError):
    """The text is valid JSON, but its top-level value is not an object."""


class BodyPart(Struct, eq=False):
    """What a pass works on: the top-level object, or one detached search result."""

    text: bytes | None  # The original. A pass sets it to None when it may not match `members`.
    members: JsonObject  # Until `parse` is called, the values may be Raw.
    is_parsed: bool
    # For a search result: the name of the member that lists it, and its index in the output.
    result_position: tuple[str, int] | None = None
    original_index: int = 0  # For a search result: its index in the backend's response.
    is_dropped: bool = False  # A pass sets this to leave a search result out of the response.
    is_split: bool = True  # False while a search result is only `text`, and `members` is empty.

    def may_contain(self, needle: bytes) -> bool:
        """Return False only if the part's text certainly does not contain these bytes."""
        return self.text is None or contains(self.text, needle)

    def split(self) -> JsonObject:
        """Return the part's members, whose values may be Raw.

        An indented search result is parsed whole, so that it becomes compact.
        """
        if not self.is_split and self.text:
            members = None if exact.is_indented(self.text) else exact.split_object(self.text)
            if members is None:
                return self.parse()
            self.members, self.is_split = members, True
        return self.members

    def parse(self) -> JsonObject:
        """Parse the whole part, unless that is already done, and return its members.

        Only for the passes before the contact conversion. After that, use `JSONBody.revisit`.
        """
        if not self.is_parsed:
            if self.is_split:
                exact.parse_members(self.members)
            elif self.text:
                self.members = exact.loads(self.text)
            self.is_parsed = self.is_split = True
        return self.members

    def dumps(self) -> bytes:
        """Serialize the part. Whatever was never parsed keeps its original bytes."""
        if self.is_parsed:
            return exact.dumps(self.members)
        if not self.is_split and self.text:
            return self.text
        return exact.join(self.members)


class JSONBody:
    """A response body that is a JSON object."""

    __slots__ = ("_pending_results", "_rewritten_results", "text", "top_level")

    def __init__(self, text: bytes, *, parse_eagerly: bool) -> None:
        """Read UTF-8 text that has no escaped letters. Raises ValueError or TooDeepError.

        `parse_eagerly` saves a step when the passes will parse everything anyway. It is ignored
        for a text that may have search results.
        """
        self.text = text
        # Both are keyed by the name of the member that lists the results.
        self._pending_results: dict[str, list[Raw]] = {}
        self._rewritten_results: dict[str, list[bytes]] = {}

        is_lazy = not parse_eagerly or contains(text, b"SearchResults")
        members = exact.split_object(text) if is_lazy else None
        is_parsed = members is None
        if is_parsed:
            members = exact.loads(text)
        if type(members) is not dict:
            raise NotAnObjectError("it is not a JSON object")
        self.top_level = BodyPart(text, members, is_parsed=is_parsed)

    @property
    def has_detached_results(self) -> bool:
        return bool(self._pending_results)

    def split_search_results(self) -> None:
        """Take the results out of the top-level object, so that each is a part of its own.

        The top-level object must still be unparsed.
        """
        members = self.top_level.members
        for name in filter(is_search_results_member, members):
            if results := exact.split_array(members[name]):
                self._pending_results[name] = results
                members[name] = []
                self.top_level.text = None

    def preview_search_results(self) -> Iterator[tuple[str, JsonObject]]:
        """Yield a copy of each detached result that is an object, with its member's name."""
        for name, pending in self._pending_results.items():
            if name in self.top_level.members:
                for text in map(bytes, pending):
                    if text.startswith(b"{"):
                        yield name, exact.loads(text)

    def iter_search_results(self) -> Iterator[BodyPart]:
        """Yield the detached results. Each is serialized and released when the next is taken."""
        for name, pending in self._pending_results.items():
            if name not in self.top_level.members:  # A pass has removed the whole member.
                continue
            rewritten = self._rewritten_results[name] = []
            for original_index, raw_result in enumerate(pending):
                text = bytes(raw_result)
                if text.startswith(b"{"):
                    position = name, len(rewritten)
                    result = BodyPart(
                        text, {}, is_parsed=False, result_position=position, is_split=False
                    )
                    result.original_index = original_index
                    yield result
                    if not result.is_dropped:
                        rewritten.append(exact.shrink_to_fit(result.dumps()))
                else:
                    # This item is not an object, but a pass may have to look inside it.
                    wrapper = BodyPart(None, {name: [exact.loads(text)]}, is_parsed=True)
                    yield wrapper
                    rewritten += (
                        exact.shrink_to_fit(exact.dumps(item)) for item in wrapper.members[name]
                    )
            pending.clear()

    def revisit(self, pattern: re.Pattern[bytes]) -> Iterator[JsonObject]:
        """Yield the top-level object, and each rewritten result that matches. Edits are kept."""
        exact.parse_nested(self.top_level.members)  # The conversion leaves nested values Raw.
        yield self.top_level.parse()
        for results in self._rewritten_results.values():
            for index, text in enumerate(results):
                if text.startswith(b"{") and pattern.search(text):
                    result = exact.loads(text)
                    yield result
                    results[index] = exact.shrink_to_fit(exact.dumps(result))

    def dumps(self, extra_result_members: JsonObject | None = None) -> bytes:
        """Serialize the whole body, adding `extra_result_members` to every detached result."""
        if not self._rewritten_results:
            return self.top_level.dumps()
        result_ending = b"}"
        if extra_result_members:
            result_ending = b"," + exact.dumps(extra_result_members)[1:]
        output = bytearray()
        for name in self.top_level.members:
            output += b"%s%s:" % (b"," if output else b"{", exact.dumps(name))
            if name in self._rewritten_results:
                _write_results(output, self._rewritten_results.pop(name), result_ending)
            else:
                output += exact.dumps(exact.parse_member(self.top_level.members, name))
        output += b"}"
        return bytes(output)


def _write_results(output: bytearray, results: list[bytes], result_ending: bytes) -> None:
    """Append an array of results, with `result_ending` in place of each object's closing brace."""
    output += b"["
    results.reverse()
    while results:  # Popping releases each result's memory as soon as it is copied.
        result = results.pop()
        if not result.startswith(b"{"):
            output += result
        elif b":" in result:
            output += memoryview(result)[:-1]
            output += result_ending
        else:  # An empty object takes no comma.
            output += b"{" + result_ending.lstrip(b",")
        if results:
            output += b","
    output += b"]"

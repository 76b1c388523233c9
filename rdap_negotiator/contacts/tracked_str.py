"""Strings that remember which jCard values they were made from.

To translate a redaction path, the `redaction` package must know where each value of a jCard ends
up. It converts a copy of the jCard whose strings are TrackedStr, and looks for them in the card.
That works only if the reader and the writers make new text from old with the methods and
functions in this module. On ordinary strings the functions add no tracking.
"""

from collections.abc import Iterator, Sequence
from typing import Any, SupportsIndex


class TrackedStr(str):
    """A string whose origins survive `strip`, `lower`, `upper` and `split`."""

    origins: Sequence[Any]  # each is a caller's marker, or a TrackedStr that this was made from

    def strip(self, chars: str | None = None, /) -> str:
        return derive_text(super().strip(chars), self)

    def lower(self) -> str:
        return derive_text(super().lower(), self)

    def upper(self) -> str:
        return derive_text(super().upper(), self)

    def split(self, sep: str | None = None, maxsplit: SupportsIndex = -1) -> list[str]:
        return [derive_text(piece, self) for piece in super().split(sep, maxsplit)]

    def iter_markers(self) -> Iterator[Any]:
        """Yield the markers of this string and of every string that it was made from."""
        pending = list(self.origins)
        for origin in pending:
            if type(origin) is TrackedStr:
                pending += origin.origins
            else:
                yield origin


def track_text(text: str, *origins: Any) -> TrackedStr:
    """Return a copy of `text` that carries the given markers or source strings."""
    tracked = TrackedStr(text)
    tracked.origins = origins
    return tracked


def derive_text(text: str, *sources: str) -> str:
    """Return `text`, recording that it was made from `sources` if any of them is tracked."""
    for source in sources:
        if type(source) is TrackedStr:
            return track_text(text, *(origin for origin in sources if type(origin) is TrackedStr))
    return text


def join_texts(separator: str, texts: Sequence[str]) -> str:
    """Join like `str.join`, keeping the origins of tracked strings."""
    return derive_text(separator.join(texts), *texts)

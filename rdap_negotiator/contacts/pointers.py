"""What a JSONPath into a jCard points at, judged by its syntax alone.

Evaluation cannot tell: the path of a removed field selects nothing.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from rdap_negotiator.contacts import jsonpath
from rdap_negotiator.contacts.jcard import ALIASES
from rdap_negotiator.contacts.jsonpath import WILDCARD, Filter, Segment, Test

JCARD = "vcardArray"
LONGEST_PATH = 1000


@dataclass(frozen=True, slots=True, eq=False)
class Pointer:
    prefix: str  # the path of the entities, as it was written
    entities: tuple[Segment, ...]
    name: str | None = None  # the property; None for the whole jCard
    phone: str | None = None  # "voice" or "fax"
    is_alias: bool = False  # the name is no jCard property, so the path never selected anything
    to_value: bool = False
    positions: tuple[int, ...] | None = None  # within a structured value
    parameter: str | None = None


class _UnclearError(ValueError):
    pass


def read_pointer(path: str) -> Pointer | None:
    """None if the path does not say clearly which part of a jCard it means."""
    return _read(path) if len(path) <= LONGEST_PATH else None


@lru_cache(maxsize=1024)
def _read(path: str) -> Pointer | None:
    try:
        segments = jsonpath.parse(path)
        at = [segment.selectors for segment in segments].index((JCARD,))
        prefix, entities = path[: segments[at].offset].strip(), segments[:at]
        if JCARD in prefix:
            return None
        if segments[at].descends:
            prefix, entities = prefix + ".", (*entities, Segment((WILDCARD,), descends=True))
        return Pointer(prefix, entities, **_target(list(segments[at + 1 :])))
    except (ValueError, RecursionError):
        return None


def _target(tail: list[Segment]) -> dict[str, Any]:
    if tail and tail[0].selectors in ((1,), (WILDCARD,)):
        del tail[0]
    elif tail and not tail[0].descends:
        raise _UnclearError
    if not tail or (len(tail) == 1 and tail[0].selectors == (WILDCARD,)):
        return {}

    target = _property(tail[0])
    match [segment.selectors for segment in tail[1:]]:
        # One registrar points at the parameters of `fn` where it means the value.
        case [] | [(1,)]:
            return target
        case [(3 | -1,)]:
            return target | {"to_value": True}
        case [(3,), selectors]:
            return target | {"to_value": True, "positions": _positions(selectors)}
        case [(3,), selectors, (every,)] if every is WILDCARD:
            return target | {"to_value": True, "positions": _positions(selectors)}
        case [(1,), (str(parameter),)]:
            return target | {"parameter": parameter.lower()}
    raise _UnclearError


def _property(segment: Segment) -> dict[str, Any]:
    match segment.selectors:
        case (Filter(alternatives),):
            readings = {_conditions(tests) for tests in alternatives}
        case _:
            raise _UnclearError
    if {(name or "tel", phone) for name, phone in readings} == {("tel", "voice"), ("tel", "fax")}:
        return {"name": "tel"}
    if len(readings) != 1:
        raise _UnclearError

    written, phone = readings.pop()
    name, implied = ALIASES.get(written or "", (written or "tel", None))
    phone = phone or implied
    if not (written or phone) or (phone and (name != "tel" or phone not in ("voice", "fax"))):
        raise _UnclearError
    return {"name": name, "phone": phone, "is_alias": written in ALIASES}


def _conditions(tests: tuple[Test, ...]) -> tuple[str | None, str | None]:
    """The property name and the `type` that a filter asks for."""
    found: dict[str, str] = {}
    for test in tests:
        steps = [segment.selectors[0] for segment in test.query]
        match steps:
            case [*steps, Filter(((Test((), "==", _) as inner,),))] if test.operator is None:
                test = inner  # @[1].type[?@=='voice']
        if test.operator not in ("==", "in"):
            raise _UnclearError
        literal = str(test.literal).lower()
        match steps:
            case [0]:
                subject = "name"
            case [1, str(parameter), *_] if parameter.lower() == "type":
                subject = "type"
            case [1, str(parameter)] if parameter.lower() == "pref" and literal == "1":
                continue  # The plain key holds the preferred entry.
            case _:
                raise _UnclearError
        if found.setdefault(subject, literal) != literal:
            raise _UnclearError
    return found.get("name"), found.get("type")


def _positions(selectors: tuple[Any, ...]) -> tuple[int, ...]:
    every = range(7)
    chosen: set[int] = set()
    for selector in selectors:
        if type(selector) is slice:
            chosen.update(every[selector])
        elif type(selector) is int and -len(every) <= selector < len(every):
            chosen.add(every[selector])
        else:
            raise _UnclearError
    if not chosen:
        raise _UnclearError
    return tuple(sorted(chosen))

"""Erasing data from the journal: by age (`prune`), and on request (`history forget`).

The subject of an erasure is an object's key or an email address. The journal must keep the subject
out of later imports without keeping the subject itself, so it stores only the subject's digest and
the time of the erasure. That shapes the search: `ErasureFilter` extracts every handle and address
from a snapshot, hashes each one, and looks the digests up. It works on the JSON text first, because
most snapshots contain nothing forgotten and need not be parsed.

An erasure applies to snapshots dated at or before it. `sweep` applies it to the stored snapshots,
and the journal applies it to each incoming one.
"""

import hashlib
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import groupby
from typing import Any, NamedTuple
from urllib.parse import unquote

from sqlalchemy import Connection, delete, exists, func, select, update

from rdap_negotiator.contacts.jcard.parser import normalize_name, scan_properties
from rdap_negotiator.history.database import Database
from rdap_negotiator.history.keys import KIND_BY_CLASS_NAME, parse_kind, try_build_key
from rdap_negotiator.history.schema import INSERT_CONTENT, contents, meta, objects, snapshots
from rdap_negotiator.history.snapshots import DAY_MS, Snapshot, build_snapshot_with_key
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import as_object_list, is_self_link, walk_objects

_UPSERT_ERASURE = (
    "INSERT INTO history_erasures (digest, erased) VALUES (?, ?) ON CONFLICT (digest)"
    " DO UPDATE SET erased = excluded.erased WHERE history_erasures.erased < excluded.erased"
)

_MAX_EMAIL_LENGTH = 320
_LOCAL_PART_CHARACTER = r"[\w.%+='&#$*^~!-]"
_EMAIL = re.compile(rf"(?<!{_LOCAL_PART_CHARACTER}){_LOCAL_PART_CHARACTER}+@[\w-]+(?:\.[\w-]+)*")
_EMAIL_IN_TEXT = re.compile(_EMAIL.pattern.replace("@", "(?:@|%40)"))
# What may cling to an address in text, such as "to=", "mailto%3A", "*" or "--thanks".
_TEXT_AROUND_EMAIL = re.compile(
    r"^(?:.*(?:=|%20|%3[Aa])(?=\w.*(?:@|%40)))?\W*|(?<!xn)--\w*$|[-_]+$"
)
# The values of "handle" and "eventActor". There are two patterns, neither with the opening quote,
# because a search for a rare first letter is several times faster.
_HANDLE_IN_JSON_PATTERNS = [
    re.compile(name + r'":("[^"\\]*(?:\\.[^"\\]*)*"|[0-9]+)') for name in ("handle", "Actor")
]
_HANDLE_IN_URL = re.compile(r'/entity/([^"/?#]+)')
_JSON_ESCAPE = re.compile(r"\\(u....|.)")

_EMAIL_PROPERTIES = frozenset({"email", "mail", "contact-uri"})
_JSCONTACT_MEMBERS = ("jscard", "jscontact_card")
_CONTACT_MEMBERS = frozenset({"vcardarray", "roles", *_JSCONTACT_MEMBERS})
_NON_ENTITY_CLASSES = KIND_BY_CLASS_NAME.keys() - {"entity"}
_ERASED_REMARK = {"title": "Erased", "description": ["This entity was erased from history."]}


def build_email_subject(address: str) -> str:
    """Normalize an address to "email/...", which is hashed like a key. Raises ValueError."""
    bare_address = re.sub("(?i)^mailto:", "", address.strip().strip("<>"))
    if not _EMAIL.fullmatch(bare_address):
        raise ValueError("This is not an email address.")
    local_part, _, host = bare_address.lstrip("'").rpartition("@")
    host = (try_build_key("domain", host) or host).removeprefix("domain/")
    return f"email/{unicodedata.normalize('NFKC', local_part).casefold()}@{host}"


def hash_subject(subject: str) -> str:
    """Return a subject's digest. Journals and exports store it, so it must never change."""
    encoded = subject.encode(errors="surrogatepass")
    return hashlib.blake2b(encoded, digest_size=16, person=b"rdap-forgotten").hexdigest()


class ErasureResult(NamedTuple):
    """What applying the erasures did to one snapshot."""

    remainder: Snapshot | None  # None if the object itself was forgotten.
    subject_digests: set[str]  # Of the subjects that were removed.
    handles: set[str]  # Of the entities that were removed.


class ErasureFilter:
    """A set of erasures, which removes their subjects from snapshots."""

    def __init__(self, erased_at: Mapping[str, int]) -> None:
        self.erased_at = erased_at  # The time of each erasure, by the digest of its subject.
        self._latest = max(erased_at.values(), default=None)

    def select_between(self, start: int, end: int) -> "ErasureFilter":
        """Return a filter of the erasures from `start` to `end`, both included."""
        if self._latest is None or self._latest < start:
            return ErasureFilter({})
        return ErasureFilter(
            {digest: time for digest, time in self.erased_at.items() if start <= time <= end}
        )

    def apply(self, snapshot: Snapshot) -> Snapshot | None:
        """Return what may be stored of a snapshot, or None if its object was forgotten."""
        result = self.erase_from(snapshot)
        return snapshot if result is None else result.remainder

    def erase_from(self, snapshot: Snapshot) -> ErasureResult | None:
        """Remove what was forgotten after the snapshot's time. Return None if it has none of it."""
        key, timestamp, _, content = snapshot
        if self._latest is None or timestamp > self._latest:
            return None
        subjects = {
            digest
            for digest in self.find_subjects(content or "")
            if timestamp <= self.erased_at[digest]
        }
        key_digest = hash_subject(key)
        if key_digest in self.erased_at and timestamp <= self.erased_at[key_digest]:
            return ErasureResult(None, {key_digest, *subjects}, handles=set())
        if content is None or not subjects:
            return None
        document, eraser = exact.loads(content.encode()), _DocumentEraser(subjects)
        if parse_kind(key) == "entity" and eraser.match_email(document):
            # The entity's other states stay, so this one becomes a gap between them.
            return ErasureResult(Snapshot(key, timestamp), subjects, {str(document["handle"])})
        eraser.erase(document)
        if not eraser.matched_digests:
            return None
        remainder = build_snapshot_with_key(key, document, timestamp)
        return ErasureResult(remainder, eraser.matched_digests, eraser.erased_handles)

    def find_subjects(self, content: str) -> set[str]:
        """Return the digests of the subjects that a JSON text may contain, without parsing it."""
        handles = {
            str(exact.loads(literal.encode())) if "\\" in literal else literal.strip('"')
            for pattern in _HANDLE_IN_JSON_PATTERNS
            for literal in pattern.findall(content)
        }
        handles.update(map(unquote, _HANDLE_IN_URL.findall(content)))
        digests = list(map(_hash_handle, handles))
        for text in _iter_strings_with_emails(content):
            is_long = len(text) > _MAX_EMAIL_LENGTH
            digests += _hash_all_emails(text) if is_long else _hash_all_emails_cached(text)
        return {digest for digest in digests if digest in self.erased_at}


class ErasedState(NamedTuple):
    """One stored content from which something was erased."""

    last_seen: int
    result: ErasureResult


def record_erasures(database: Database, erased_at: Mapping[str, int]) -> None:
    """Store when each digest's subject was forgotten. From then on, no import brings it back."""
    with database.transaction("exclusive") as connection:
        database.execute_many(connection, _UPSERT_ERASURE, list(erased_at.items()))


def sweep(database: Database, keys: Sequence[str], erasures: ErasureFilter) -> list[ErasedState]:
    """Apply erasures to these objects' stored snapshots.

    The exclusive lock is taken only if one of the objects may be affected.
    """
    affected_keys = {key for key in keys if hash_subject(key) in erasures.erased_at}
    with database.transaction() as connection:
        rows = connection.execute(select(contents).where(contents.c.key.in_(keys)))
        affected_keys |= {key for key, _, content in rows if erasures.find_subjects(content)}
    erased_states: list[ErasedState] = []
    if affected_keys:
        with database.transaction("exclusive") as connection:
            for key in sorted(affected_keys):
                erased_states += _sweep_object(database, connection, key, erasures)
    return erased_states


def _sweep_object(
    database: Database, connection: Connection, key: str, erasures: ErasureFilter
) -> list[ErasedState]:
    content_rows = connection.execute(select(contents).filter_by(key=key))
    content_by_digest = {digest: content for _, digest, content in content_rows}
    snapshot_rows = connection.execute(select(snapshots).filter_by(key=key).order_by("seen")).all()
    erased_by_digest = {}
    for _, seen, digest in snapshot_rows:
        result = erasures.erase_from(Snapshot(key, seen, digest, content_by_digest.get(digest)))
        if result is None:
            continue
        is_this_row = (snapshots.c.key == key) & (snapshots.c.seen == seen)
        remainder = result.remainder
        if remainder is None:
            connection.execute(delete(snapshots).where(is_this_row))
        else:
            if remainder.digest is not None:
                new_content = key, remainder.digest, remainder.content
                database.execute_many(connection, INSERT_CONTENT, [new_content])
            connection.execute(update(snapshots).where(is_this_row).values(digest=remainder.digest))
        if digest is not None:
            erased_by_digest[digest] = ErasedState(seen, result)
    _delete_unused_rows(connection, key)
    return list(erased_by_digest.values())


def prune(database: Database, keys: Sequence[str], cutoff: int) -> int:
    """Erase those of the objects' records that had ended by `cutoff`, and return how many."""
    erased_count = 0
    with database.transaction("exclusive") as connection:
        query = select(snapshots).where(snapshots.c.key.in_(keys), snapshots.c.seen <= cutoff)
        rows = connection.execute(query.order_by(snapshots.c.key, snapshots.c.seen)).all()
        for key, object_rows in groupby(rows, lambda row: row.key):
            *ended, current = [next(run) for _, run in groupby(object_rows, lambda row: row.digest)]
            # The record that was current at the cutoff is kept whole. A gap is not kept.
            is_gone = current.digest is None
            if ended or is_gone:
                keep_from = cutoff + 1 if is_gone else current.seen
                is_expired = (snapshots.c.key == key) & (snapshots.c.seen < keep_from)
                connection.execute(delete(snapshots).where(is_expired))
                _delete_unused_rows(connection, key)
                erased_count += sum(row.digest is not None for row in ended)
    return erased_count


def compute_retention_cutoff(now: int, retention_days: float) -> int:
    return now - round(retention_days * DAY_MS)


def claim_daily_prune(database: Database, now: int) -> bool:
    """Return True at most once a day, to one of all the processes that share the journal."""
    with database.transaction("write") as connection:
        update_if_due = update(meta).where(meta.c.name == "pruned", meta.c.value <= now - DAY_MS)
        return connection.execute(update_if_due.values(value=now)).rowcount == 1


def _delete_unused_rows(connection: Connection, key: str) -> None:
    """Delete an object's contents that no snapshot uses, and the object if no content is left."""
    is_this_object = snapshots.c.key == key
    is_used = exists().where(is_this_object, snapshots.c.digest == contents.c.digest)
    connection.execute(delete(contents).where(contents.c.key == key, ~is_used))
    if not connection.scalar(select(func.count(snapshots.c.digest)).where(is_this_object)):
        connection.execute(delete(snapshots).where(is_this_object))
        connection.execute(delete(objects).where(objects.c.key == key))


class _DocumentEraser:
    """Removes some subjects from one parsed object, and notes which of them it found."""

    def __init__(self, subject_digests: set[str]) -> None:
        self._subject_digests = subject_digests
        self.matched_digests: set[str] = set()
        self.erased_handles: set[str] = set()

    def erase(self, document: JsonObject) -> None:
        """Empty the forgotten entities, remove references to them, and blank the addresses."""
        for node in walk_objects(document):
            if node is not document and _is_entity(node):
                self._empty_entity_if_forgotten(node)
        for node in walk_objects(document):
            self._remove_references(node)
        self._blank_emails(document)

    def match_email(self, entity: JsonObject) -> bool:
        """Return whether one of the entity's own addresses is a subject, and note all that are."""
        fields = b",".join(map(exact.dumps, _iter_email_fields(entity))).decode()
        matches = [
            self._match(_hash_email(_list_email_candidates(match)[0]))
            for text in _iter_strings_with_emails(fields)
            for match in _EMAIL_IN_TEXT.finditer(text)
        ]
        return any(matches)

    def _empty_entity_if_forgotten(self, entity: JsonObject) -> None:
        """Keep only the roles and the nested entities, which are other people's data."""
        handle = _find_handle(entity)
        # Both checks always run, because each notes what it matches.
        handle_matches, email_matches = self._match_handle(handle), self.match_email(entity)
        if handle_matches or email_matches:
            if handle:
                self.erased_handles.add(str(handle))
            kept: JsonObject = {
                name: entity[name] for name in ("roles", "entities") if name in entity
            }
            entity.clear()
            entity.update({"objectClassName": "entity", **kept, "remarks": [dict(_ERASED_REMARK)]})

    def _remove_references(self, node: JsonObject) -> None:
        """Remove the event actors, links and `redacted` entries that name an erased entity."""
        if self._is_erased_handle(node.get("eventActor")):
            self.erased_handles.add(str(node.pop("eventActor")))
        if type(links := node.get("links")) is list:
            links[:] = [link for link in links if not self._links_to_erased_entity(link, "href")]
        if "href" in node and self._links_to_erased_entity(node, "value"):
            del node["value"]
        if type(redacted := node.get("redacted")) is list:
            literals = [quote + handle + quote for handle in self.erased_handles for quote in "'\""]
            redacted[:] = [
                entry
                for entry in redacted
                if not any(literal in str(entry) for literal in literals)
            ]

    def _blank_emails(self, node: Any) -> None:
        """Replace each forgotten address with "[erased]", in every string and key at any depth."""
        name = node[0] if type(node) is list and node else None
        is_email_property = type(name) is str and normalize_name(name) == "email"
        for member, child in list(node.items() if type(node) is dict else enumerate(node)):
            if type(child) in (dict, list):
                self._blank_emails(child)
            elif type(child) is str and ("@" in child or "%40" in child):
                is_email_field = is_email_property or member == "email"
                node[member] = self._blank_emails_in_text(child, is_email_field=is_email_field)
            # A card's `relatedTo` and `members` have URIs as their keys.
            if type(member) is str and ("@" in member or "%40" in member):
                blanked = self._blank_emails_in_text(member, is_email_field=False)
                if blanked != member:
                    node[blanked] = node.pop(member)

    def _blank_emails_in_text(self, text: str, *, is_email_field: bool) -> str:
        def blank(match: re.Match[str]) -> str:
            candidates = _list_email_candidates(match)
            # In an email field, "relay=ann@example.com" is one address, and it is not Ann's.
            for address in candidates[:1] if is_email_field else candidates:
                if self._match(_hash_email(address)):
                    return match[0].replace(address, "[erased]")
            return match[0]

        return _EMAIL_IN_TEXT.sub(blank, text)

    def _links_to_erased_entity(self, link: Any, member: str) -> bool:
        match = _HANDLE_IN_URL.search(str(link.get(member))) if type(link) is dict else None
        return match is not None and self._is_erased_handle(unquote(match[1]))

    def _is_erased_handle(self, handle: Any) -> bool:
        """Return whether a handle is a subject, or that of an entity erased for its address."""
        return self._match_handle(handle) or (type(handle) is str and handle in self.erased_handles)

    def _match_handle(self, handle: Any) -> bool:
        return type(handle) in (str, int) and self._match(_hash_handle(str(handle)))

    def _match(self, digest: str) -> bool:
        """Return whether a digest is that of a subject, and note it if so."""
        is_subject = digest in self._subject_digests
        if is_subject:
            self.matched_digests.add(digest)
        return is_subject


def _is_entity(node: JsonObject) -> bool:
    """Return whether an object may be an entity. Some servers name no class, or their own."""
    class_name = str(node.get("objectClassName") or "entity").strip().lower()
    has_contact_data = not _CONTACT_MEMBERS.isdisjoint(map(str.lower, node))
    return class_name == "entity" or (has_contact_data and class_name not in _NON_ENTITY_CLASSES)


def _find_handle(entity: JsonObject) -> Any:
    """Return an entity's handle or, if it has none, the handle in its self link."""
    if not entity.get("handle"):
        for link in as_object_list(entity.get("links")):
            if is_self_link(link) and (match := _HANDLE_IN_URL.search(str(link.get("href")))):
                return unquote(match[1])
    return entity.get("handle")


def _iter_email_fields(entity: JsonObject) -> Iterator[Any]:
    """Yield the JSON values in which an entity gives its own email addresses."""
    for member, value in entity.items():
        name = member.strip().lower()
        if name == "vcardarray":
            yield from _iter_email_properties(value)
        elif name in _JSCONTACT_MEMBERS and type(value) is dict:
            yield from _iter_card_email_fields(value)
    yield entity.get("handle")  # Some registries use the address as the handle.


def _iter_email_properties(jcard: Any) -> Iterator[Any]:
    if type(jcard) is str:  # Some servers serialize the jCard twice.
        with suppress(ValueError, exact.TooDeepError):
            jcard = exact.loads(jcard.encode())
    if type(jcard) is dict:
        yield from (value for name, value in jcard.items() if _is_email_property(name))
    for scanned in scan_properties(jcard, known_names=_EMAIL_PROPERTIES):
        if _is_email_property(scanned.name):
            has_own_array = scanned.name_index == 0
            yield scanned.array if has_own_array else [scanned.parameters, scanned.values]
        elif scanned.name == "url":
            yield from filter(_is_mailto_uri, scanned.values)


def _is_email_property(name: str) -> bool:
    bare_name = normalize_name(name).replace("_", "-").removeprefix("x-")
    return normalize_name(bare_name) in _EMAIL_PROPERTIES


def _is_mailto_uri(value: Any) -> bool:
    return type(value) is str and value.strip().lower().startswith("mailto:")


def _iter_card_email_fields(card: JsonObject) -> Iterator[Any]:
    """Yield the parts of a JSContact card in which it gives its own email addresses."""
    for node in walk_objects(card):
        uri = node.get("uri", node.get("resource"))
        is_contact_uri = "contact" in (node.get("kind"), node.get("type"))
        if is_contact_uri or node.get("label") == "contact-uri" or _is_mailto_uri(uri):
            yield uri
        for member, value in node.items():
            if member.partition("/")[0] == "emails":  # A localization's keys are JSON pointers.
                yield value
            elif member == "vCardProps":
                yield from _iter_email_properties(value)


def _iter_strings_with_emails(json_text: str) -> Iterator[str]:
    """Yield the strings of compact JSON that contain "@" or "%40", with spaces for escapes."""
    for at_sign in ("@", "%40") if "%" in json_text else ("@",):
        end = 0
        while (position := json_text.find(at_sign, end)) >= 0:
            start, end = json_text.rfind('"', 0, position), json_text.find('"', position)
            text = json_text[start + 1 : end]
            yield _JSON_ESCAPE.sub(" ", text) if "\\" in text else text


def _list_email_candidates(match: re.Match[str]) -> list[str]:
    """List the addresses that a match may stand for, the likeliest first.

    A character such as "=" or "*" may be part of the address, or may only stand beside it.
    """
    whole = match[0]
    trimmed = _TEXT_AROUND_EMAIL.sub("", whole[-_MAX_EMAIL_LENGTH:])
    is_query_string = match.string[match.start() - 1 : match.start()] == "?"
    return [trimmed] if is_query_string or trimmed == whole else [whole, trimmed]


def _hash_all_emails(text: str) -> list[str]:
    return [
        _hash_email(address)
        for match in _EMAIL_IN_TEXT.finditer(text)
        for address in _list_email_candidates(match)
    ]


_hash_all_emails_cached = lru_cache(maxsize=4096)(_hash_all_emails)


@lru_cache(maxsize=4096)
def _hash_email(address: str) -> str:
    """Return the digest of an address, which may be percent-encoded, or "" if it is not valid."""
    try:
        return hash_subject(build_email_subject(address if "@" in address else unquote(address)))
    except ValueError:
        return ""


@lru_cache(maxsize=4096)
def _hash_handle(handle: str) -> str:
    return hash_subject(try_build_key("entity", handle.strip()) or "")

"""The address that clients know us by, and turning the backend's own address into it."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import quote, unquote, urlsplit
from wsgiref.types import WSGIEnvironment

from rdap_negotiator.http.answer import Answer
from rdap_negotiator.settings import Settings
from rdap_negotiator.settings.fields import backend_address, is_authority

URL_FIELDS = frozenset({"Location", "Content-Location", "Link"})

_PATH_CHARACTERS = "/:@!$&'()*+,;="
_SLASH = r"\\?/"  # Some servers escape it in JSON.
_LONGEST_HOST = 260


class Site:
    """`root` is the public URL of the backend's root; `mount` is where requests show that root."""

    def __init__(self, root: str, mount: str, internal_urls: Iterable[str]) -> None:
        self.root = root
        self.mount = mount
        self.internal_urls = internal = {url for url in internal_urls if url != root}
        self._needles = tuple({_needle(url) for url in internal})
        # The longest first, and the public root too, so that relocating twice changes nothing.
        roots = sorted({*internal, root}, key=lambda url: -len(urlsplit(url).path))
        any_root = "(?i:https?):" + _SLASH * 2 + "(?:" + "|".join(map(_root_pattern, roots)) + ")"
        self._sources = (
            f'("(?:href|value)"\\s*:\\s*"){any_root}(?={_SLASH}|["?#])'.encode(),
            f"(^|<){any_root}(?=[/?#>]|$)",
        )

    def relocate_links(self, text: bytes) -> bytes:
        """Works on the text, so that an answer that is otherwise the backend's stays so."""
        for needle in self._needles:
            if needle in text:
                return re.sub(self._sources[0], lambda match: match[1] + self.root.encode(), text)
        return text

    def relocate_headers(self, answer: Answer, backend_path: str) -> None:
        for name in URL_FIELDS:
            value = answer.fields.get(name)
            if value is None:
                continue
            if value.startswith("/") and not value.startswith("//"):
                is_moved = backend_path != urlsplit(self.root).path
                if is_moved and (rest := below(value, backend_path)) is not None:
                    answer.fields[name] = self.root + rest
            elif self._needles:
                answer.fields[name] = re.sub(self._sources[1], lambda it: it[1] + self.root, value)


def _needle(url: str) -> bytes:
    parts = urlsplit(url)
    return (parts.netloc.rpartition(":")[0] if parts.port in (80, 443) else parts.netloc).encode()


def _root_pattern(url: str) -> str:
    parts = urlsplit(url)
    default_port = "(?::80|:443)?" if parts.port in (None, 80, 443) else ""
    path = re.escape(parts.path).replace("/", _SLASH)
    return f"(?i:{re.escape(_needle(url).decode())}){default_port}{path}"


def below(target: str, base: str) -> str | None:
    """What follows `base` in a path or URL, if it is under `base`."""
    is_under = target.startswith(base) and target[len(base) : len(base) + 1] in ("", "/", "?", "#")
    return target[len(base) :] if is_under else None


class Sites:
    def __init__(self, settings: Settings, is_proxy: bool) -> None:
        self._public_url = settings.public_url
        self._public_path = urlsplit(settings.public_url or "").path
        self.is_proxy = is_proxy
        self._internal = list(settings.internal_urls)
        self.backend_path = ""
        if is_proxy and settings.backend:
            backend = backend_address(settings.backend)
            self.backend_path = backend.path
            for authority in filter(None, (backend.authority, settings.proxy.host)):
                self._internal.append(f"{backend.scheme}://{authority}{backend.path}")
        self.may_relocate = bool(self._internal or self._public_url)
        self._site = lru_cache(maxsize=64)(self._new_site)

    def of(self, environ: WSGIEnvironment) -> Site:
        mount = environ.get("SCRIPT_NAME", "")
        # A front server may or may not have stripped the path of public_url.
        if self._public_path and below(encoded_path(environ), self._public_path) is not None:
            mount = unquote(self._public_path, "latin-1")
        return self._site(environ["wsgi.url_scheme"], request_host(environ), mount)

    def moved_to(self, root: str, environ: WSGIEnvironment) -> Site:
        """The site of this request, as if its public URL were `root`."""
        site = self.of(environ)
        return Site(root, site.mount, [site.root, *site.internal_urls])

    def _new_site(self, scheme: str, host: str, mount: str) -> Site:
        mount = quote(mount.rstrip("/"), _PATH_CHARACTERS, "latin-1", "replace")
        as_asked = f"{scheme}://{host}{mount}"
        # A wrapped app builds its links from the request; a backend, from what we send it.
        internal = self._internal if self.is_proxy else [*self._internal, as_asked]
        return Site(self._public_url or as_asked, mount, internal)


def request_host(environ: WSGIEnvironment) -> str:
    """The Host header, unless it is anything more than a host and a port."""
    host: str = environ.get("HTTP_HOST", "")
    if is_host(host):
        return host
    name = environ.get("SERVER_NAME", "")
    own = f"[{name}]" if ":" in name else name
    own += f":{environ.get('SERVER_PORT')}"
    return own if is_host(own) else "localhost"


def is_host(text: str) -> bool:
    return len(text) <= _LONGEST_HOST and _is_host(text)


@lru_cache(maxsize=64)
def _is_host(text: str) -> bool:
    try:
        return bool(is_authority(text)) and urlsplit("//" + text).port != 0
    except ValueError:
        return False


def encoded_path(environ: WSGIEnvironment) -> str:
    """The path as the client encoded it, where the server tells; never with an authority."""
    path: str = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
    raw: str = (environ.get("RAW_URI") or environ.get("REQUEST_URI") or "").partition("?")[0]
    if not raw.startswith("/") and "://" in raw:
        raw = "/" + raw.partition("://")[2].partition("/")[2]
    if (unquote(raw, "latin-1") if "%" in raw else raw) == path:
        return raw
    return quote(path, _PATH_CHARACTERS, "latin-1", "replace")


def printable(target: str) -> str:
    """Percent-encode what may not stand in a URL, and leave the rest as it is."""
    return quote(target, _PATH_CHARACTERS + "%?[]", "latin-1", "replace")

"""Replaces the backend's own URLs with the public one, in JSON, HTML, headers and cookies.

Rewriting works on the bytes, with regular expressions. It therefore also covers JSON that cannot
be parsed, and the parts of a document that are never parsed. Each pattern has the same form:

    (the text that opens a URL)(an internal root)(?=the end of a path segment)

The opening is `"href": "` in JSON, `href=` in HTML, and `<` or the start of the value in a header.
An internal root may come with a scheme, with `//` or with neither. If the backend's base path is
not the public one, the base path alone is a root too. The matched root is replaced, and the rest of
the URL stays. Rewriting twice gives the same result as rewriting once.

Most bodies have no internal URL, so a substring search runs before the pattern.
"""

import re
from collections.abc import Iterable
from functools import cached_property
from urllib.parse import urlsplit

from rdap_negotiator.http.request import strip_prefix
from rdap_negotiator.http.response import Response
from rdap_negotiator.json.search import contains

_URL_HEADERS = frozenset({"Location", "Content-Location", "Link", "Refresh"})
_BACKSLASH = ord("\\")  # `in` finds an integer in bytes faster than it finds bytes.
_SLASH = r"\\?/"  # Some servers escape slashes in JSON.
_SCHEME = f"(?:(?i:https?):)?{_SLASH}{_SLASH}"


class URLRewriter:
    """Rewrites the URLs that point at a backend, for one public root URL.

    Three arguments describe the backend's root: `public_root` is its public URL, `root_path` is its
    percent-encoded path in incoming requests, and `backend_path` is its path on the backend.
    `internal_urls` are the other URLs by which the backend may refer to that root.

    `backend_route_pattern` is a regular expression for the start of a path that certainly belongs
    to the backend. It decides the cases in which a URL could also be another page on the same host.
    """

    def __init__(
        self,
        *,
        public_root: str,
        root_path: str,
        backend_path: str,
        internal_urls: Iterable[str],
        backend_route_pattern: str,
    ) -> None:
        self.public_root = public_root
        self.root_path = root_path
        self._backend_path = backend_path
        self._internal_urls = {url for url in internal_urls if url != public_root}
        self._public = urlsplit(public_root)
        self._paths_differ = backend_path != self._public.path
        # If so, a path that starts with the public path is already public, and must be left alone.
        self._is_public_under_backend = strip_prefix(self._public.path, backend_path) is not None
        self._backend_route_lookahead = f"(?={backend_route_pattern.replace('/', _SLASH)})"

        needles = {self._choose_needle(url) for url in self._internal_urls}
        if self._paths_differ:
            needles.add('"' + (backend_path or "/"))
        self._needles = [needle.lower().encode() for needle in needles]
        self._needles_have_letters = any(needle != needle.upper() for needle in self._needles)

    def rewrite_json(self, json_text: bytes) -> bytes:
        """Rewrite the URLs in the `href` and `value` members of JSON text, valid or not."""
        if self._needles and self._contains_needle(json_text):
            return self._substitute(self._json_pattern, json_text)
        return json_text

    def rewrite_html(self, html: bytes) -> bytes:
        """Rewrite the URLs in a redirect or error page, which often links to the server itself."""
        return self._substitute(self._html_pattern, html) if self._needles else html

    def rewrite_headers(self, response: Response) -> None:
        """Rewrite the headers that contain URLs, and the Domain and Path of each cookie."""
        if not self._needles:
            return
        for name, value in response.headers.items():
            if name in _URL_HEADERS:
                response.headers[name] = self.rewrite_header_value(value)
        for index, (name, value) in enumerate(response.other_headers):
            if name.lower() == "set-cookie":
                response.other_headers[index] = name, self._rewrite_cookie(value)

    def rewrite_header_value(self, value: str) -> str:
        """Rewrite the URLs in a Location, Content-Location, Link or Refresh header."""
        return self._substitute(self._header_pattern, value.encode("latin-1")).decode("latin-1")

    def _substitute(self, pattern: re.Pattern[bytes], text: bytes) -> bytes:
        public_root = self.public_root.encode()
        return pattern.sub(lambda match: match[1] + public_root, text)

    # The substring search

    def _choose_needle(self, internal_url: str) -> str:
        """Return a substring of every link under `internal_url`, and of few other links."""
        internal = urlsplit(internal_url)
        host = _host_without_default_port(internal_url)
        if internal.netloc != self._public.netloc:
            return host
        if internal.path == self._public.path:
            return f"{internal.scheme}://{host}"
        return internal.path or host

    def _contains_needle(self, json_text: bytes) -> bool:
        haystack = json_text.lower() if self._needles_have_letters else json_text
        if _BACKSLASH in haystack:
            haystack = haystack.replace(b"\\/", b"/")
        for needle in self._needles:  # noqa: SIM110 (a generator is slower, on every response)
            if contains(haystack, needle):
                return True
        return False

    # Cookies

    def _rewrite_cookie(self, set_cookie: str) -> str:
        name_and_value, *attributes = set_cookie.split(";")
        internal_hosts = {urlsplit(url).hostname for url in self._internal_urls}
        internal_hosts.discard(self._public.hostname)
        parts = [name_and_value]
        for attribute in attributes:
            name, _, value = (part.strip() for part in attribute.partition("="))
            if name.lower() == "domain" and value.lower().lstrip(".") in internal_hosts:
                continue  # Without Domain, a cookie belongs to the host that the client requested.
            if name.lower() == "path" and (public_path := self._map_cookie_path(value)):
                attribute = f" {name}={public_path}"
            parts.append(attribute)
        return ";".join(parts)

    def _map_cookie_path(self, path: str) -> str | None:
        """Return the public form of a cookie's Path, or None if it needs no change."""
        if not self._paths_differ or not path.startswith("/") or path == "/":
            return None
        if self._is_public_under_backend and strip_prefix(path, self._public.path) is not None:
            return None
        subpath = strip_prefix(path, self._backend_path)
        covers_backend = strip_prefix(self._backend_path, path.rstrip("/")) is not None
        if subpath is None and not covers_backend:
            return None
        return self._public.path + (subpath or "") or "/"

    # The patterns

    @cached_property
    def _json_pattern(self) -> re.Pattern[bytes]:
        # A `value` that starts with a slash may be ordinary text. It counts as a link only if it
        # has no whitespace, and starts with the backend's base path or with one of its routes.
        path_condition = r'(?=[^"\s]*+")'
        if not self._backend_path:
            after_href = "|".join(f'(?<="href"{colon}")' for colon in (":", ": ", " : "))
            path_condition = f"(?:{after_href}|{self._backend_route_lookahead})" + path_condition
        return self._compile(r'"(?:href|value)"\s*:\s*"', '"', path_condition)

    @cached_property
    def _header_pattern(self) -> re.Pattern[bytes]:
        # A URL starts the value, follows "<" in Link, or follows "5; url=" in Refresh.
        return self._compile(r"^|<|^[0-9.]+\s*[;,]\s*(?i:url)=['\"]?", ">'\"")

    @cached_property
    def _html_pattern(self) -> re.Pattern[bytes]:
        # A URL is the value of an attribute, or the text of a link.
        return self._compile(r"""(?i:href|src|action|url)=["']?|["']>""", "\"'<> ")

    def _compile(
        self, opening: str, terminators: str, path_condition: str = ""
    ) -> re.Pattern[bytes]:
        """Compile a pattern that matches `opening`, as group 1, and then an internal root.

        `terminators` are the characters that can end a URL in this syntax. `path_condition` is a
        lookaround that must also match before a URL that is only a path.
        """
        # Longer paths come first. The public root is included, so that a URL that is already public
        # matches that root and not a shorter internal one.
        roots = sorted(
            {*self._internal_urls, self.public_root}, key=lambda url: -len(urlsplit(url).path)
        )
        any_root = "(?:" + "|".join(map(self._build_root_pattern, roots)) + ")"
        segment_end = f"(?={_SLASH}|[?#;{terminators}]|$)"
        alternatives = [_SCHEME + any_root + segment_end, f"{any_root}(?={_SLASH})"]
        if self._paths_differ:
            path_start = f"(?={_SLASH}(?!{_SLASH}))"
            if self._is_public_under_backend:
                path_start += f"(?!{_escape_path(self._public.path)}{segment_end})"
            backend_path = _escape_path(self._backend_path)
            alternatives.append(path_start + path_condition + backend_path + segment_end)
        return re.compile(f"({opening})(?:{'|'.join(alternatives)})".encode())

    def _build_root_pattern(self, url: str) -> str:
        """Return a pattern for the host, port and path of a root URL."""
        root = urlsplit(url)
        default_port = "(?::80|:443)?" if root.port in (None, 80, 443) else ""
        host = f"(?i:{re.escape(_host_without_default_port(url))}){default_port}"
        # Outside the public path, the public host may serve pages that are not the backend's.
        shares_host = root.netloc == self._public.netloc and self._public.path and not root.path
        return host + (self._backend_route_lookahead if shares_host else _escape_path(root.path))


def _host_without_default_port(url: str) -> str:
    parts = urlsplit(url)
    return parts.netloc.rpartition(":")[0] if parts.port in (80, 443) else parts.netloc


def _escape_path(path: str) -> str:
    """Return a pattern that matches a path, whether or not its slashes are escaped."""
    return re.escape(path).replace("/", _SLASH)

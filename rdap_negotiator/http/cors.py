"""Letting web clients in (RFC 7480, 5.6). A backend's own policy stands."""

from rdap_negotiator.http.answer import Answer, status_line

ALLOW_ORIGIN = "Access-Control-Allow-Origin"
_ALLOW_HEADERS = "Access-Control-Allow-Headers"


def preflight(backend: Answer | None) -> Answer:
    """A quote makes Accept unsafe to browsers, so a quoted exts_list always brings a preflight."""
    if backend is not None and backend.code < 300 and ALLOW_ORIGIN in backend.fields:
        allowed = backend.fields.get(_ALLOW_HEADERS, "")
        if "accept" not in allowed.lower().replace(",", " ").split():
            backend.fields[_ALLOW_HEADERS] = f"{allowed}, accept" if allowed else "accept"
        return backend
    headers = [
        (ALLOW_ORIGIN, "*"),
        ("Access-Control-Allow-Methods", "GET, HEAD"),
        (_ALLOW_HEADERS, "accept, authorization, if-none-match, *"),
        ("Access-Control-Max-Age", "86400"),
    ]
    return Answer(status_line(204), headers)

"""A WSGI application that implements RFC 9083 and nothing newer.

To run it on its own: gunicorn rdap_negotiator.demo.legacy:app
"""

from collections.abc import Iterable
from fnmatch import fnmatch
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from rdap_negotiator.core.errors import build_rdap_response
from rdap_negotiator.demo import data
from rdap_negotiator.json import exact
from rdap_negotiator.json.exact import JsonObject
from rdap_negotiator.rdap.objects import RDAP_MEDIA_TYPE


def app(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    """Serve lookups, the entity search by handle, and help."""
    status_code, document = _dispatch(environ)
    response = build_rdap_response(status_code, exact.dumps(document))
    start_response(response.status_line, response.list_headers())
    return [response.body]


def build_lookup_response(rdap_object: JsonObject, url: str) -> JsonObject:
    """Add `rdapConformance` to an object and, unless it is an entity, a self link to `url`."""
    conformance = ["rdap_level_0", "redacted"] if "redacted" in rdap_object else ["rdap_level_0"]
    document = {"rdapConformance": conformance, **rdap_object}
    if rdap_object["objectClassName"] != "entity":
        document["links"] = [{"value": url, "rel": "self", "href": url, "type": RDAP_MEDIA_TYPE}]
    return document


def _dispatch(environ: WSGIEnvironment) -> tuple[int, JsonObject]:
    """Return the status code and the JSON body for a request."""
    path = environ["PATH_INFO"]
    if path.startswith("/ip/192.0.2."):
        path = "/ip/192.0.2.0/24"
    if path in data.OBJECTS:
        url = f"http://{environ.get('HTTP_HOST')}{path}"
        return 200, build_lookup_response(data.OBJECTS[path], url)
    if path == "/entities":
        pattern = parse_qs(environ.get("QUERY_STRING", "")).get("handle", ["*"])[0]
        results = [entity for entity in data.ENTITIES if fnmatch(entity["handle"], pattern)]
        return 200, {"rdapConformance": ["rdap_level_0"], "entitySearchResults": results}
    if path == "/help":
        notice = {"title": "Demo", "description": [*data.OBJECTS, "/entities?handle=M*"]}
        return 200, {"rdapConformance": ["rdap_level_0", "redacted"], "notices": [notice]}
    return 404, {"rdapConformance": ["rdap_level_0"], "errorCode": 404, "title": "Not Found"}

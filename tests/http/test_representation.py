"""The headers that describe a rewritten body: compression, digests and ranges."""

import base64
import gzip
import hashlib

import pytest

from tests.support.adapters import in_both_middlewares, in_every_adapter
from tests.support.apps import StaticBackend, client
from tests.support.samples import domain

pytestmark = in_every_adapter
only_middlewares = in_both_middlewares[1]

PATH = "/domain/x"
ACCEPT_GZIP = {"Accept-Encoding": "gzip"}
LARGE_DOMAIN = domain(remarks=[{"description": ["x" * 20_000]}])


@only_middlewares
def test_a_large_response_is_compressed_if_the_client_accepts_gzip():
    test_client = client(LARGE_DOMAIN)
    plain, compressed = test_client.get(PATH), test_client.get(PATH, headers=ACCEPT_GZIP)
    assert gzip.decompress(compressed.data) == plain.data
    assert int(compressed.headers["Content-Length"]) == len(compressed.data) < 2000
    assert compressed.headers["ETag"] != plain.headers["ETag"]
    assert set(compressed.vary) == set(plain.vary) == {"accept", "accept-encoding"}
    assert test_client.get(PATH, headers={"Accept-Encoding": "gzip;q=0, br"}).data == plain.data


@pytest.mark.parametrize("side", ["backend", "client"])
def test_no_transform_prevents_compression(side):
    headers_by_side = {side: {"Cache-Control": "max-age=1, No-Transform"}}
    backend = StaticBackend(domain(port43="x" * 20_000), headers=headers_by_side.get("backend", {}))
    response = client(backend).get(
        PATH, headers={"Accept-Encoding": "gzip", **headers_by_side.get("client", {})}
    )
    assert (response.content_encoding, "versioning_data" in response.json) == (None, True)


@only_middlewares
def test_digests_describe_the_new_body():
    old_digests = {
        "Content-Digest": "sha-256=:AA==:",
        "Repr-Digest": "sha-512=:AA==:",
        "Content-MD5": "AA==",
        "Digest": "md5=AA==",
    }
    response = client(StaticBackend(LARGE_DOMAIN, headers=old_digests)).get(
        PATH, headers=ACCEPT_GZIP
    )
    digest = f"sha-256=:{base64.b64encode(hashlib.sha256(response.data).digest()).decode()}:"
    assert [response.headers.get(name) for name in old_digests] == [digest, digest, None, None]


@only_middlewares
def test_a_rewritten_body_is_never_served_in_ranges():
    backend = StaticBackend(domain(), headers={"Accept-Ranges": "bytes"})
    response = client(backend).get(PATH, headers={"Range": "bytes=0-9"})
    assert (response.status_code, response.json["ldhName"]) == (200, "oak.example")
    assert "Accept-Ranges" not in response.headers
    assert "HTTP_RANGE" not in backend.requests[0]

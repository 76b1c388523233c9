"""What the backend is sent, and what the client gets back of its headers and links."""

import pytest

from tests.support.samples import RDAP, domain
from tests.support.sockets import SocketBackend

PATH = "/domain/x"


def forward(proxy, *args, **kwargs):
    """Send a request through the proxy, and return it as the backend received it."""
    assert proxy.get(*args, **kwargs).status == 200
    return proxy.backend.requests[-1]


@pytest.mark.parametrize(
    ("target", "forwarded"),
    [
        ("/domains?name=a'b%2a+c&&x&jscard=1", "/domains?name=a'b%2a+c&&x"),
        ("/entity/%41%2f;b=c//d", "/entity/%41%2f;b=c//d"),
        ("/entity/A%0D%0AX:%20y", "/entity/A%0D%0AX:%20y"),
        ("/static/a..b?jscard=1", "/static/a..b?jscard=1"),
        ("//other.invalid/domain/x", "/other.invalid/domain/x"),
        ("http://other.invalid/entity/A%2FB?a=1", "/entity/A%2FB?a=1"),
    ],
)
def test_a_target_arrives_as_encoded_and_under_the_base_path(proxy, target, forwarded):
    request = forward(proxy, target)
    assert (request.target, request.headers["Host"]) == (
        "/base" + forwarded,
        proxy.backend.authority,
    )


@pytest.mark.parametrize(
    "target",
    [
        "/../admin",
        "/domain/../../a",
        "/domain/%2e%2E/a",
        "/domain/..%2Fa",
        "/domain/..;x/a",
        "/a/%252e%252e/b",
        "/a/..%5Cb",
        "/help/..",
    ],
)
def test_dot_segments_never_reach_the_backend(proxy, target):
    assert proxy.get(target).json["errorCode"] == 400
    assert proxy.backend.requests == []


def test_hop_by_hop_headers_are_dropped_and_all_others_pass(proxy):
    cookies = [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]
    hop_by_hop = [
        ("Connection", "X-Hop"),
        ("X-Hop", "1"),
        ("Keep-Alive", "timeout=5"),
        ("Upgrade", "h3"),
    ]
    proxy.backend.respond_with(
        domain(), headers=[*cookies, *hop_by_hop, ("X-Folded", "a\r\n b"), ("X-Latin", "é")]
    )
    end_to_end = [
        ("Authorization", "Bearer t"),
        ("Cookie", "c=3"),
        ("X-Twice", "1"),
        ("X-Twice", "2"),
        ("X-Empty", ""),
    ]
    response = proxy.get(
        PATH, [*end_to_end, *hop_by_hop[:3], ("TE", "trailers"), ("Proxy-Authorization", "Basic x")]
    )

    received = {
        name: value
        for name, value in proxy.backend.requests[0].headers.items()
        if "Forwarded" not in name
    }
    assert received == {
        "Host": proxy.backend.authority,
        "Authorization": "Bearer t",
        "Cookie": "c=3",
        "X-Twice": "1,2",
        "X-Empty": "",
        "Via": "1.1 rdap-negotiator",
        "X-Real-IP": "127.0.0.1",
        "X-Request-ID": proxy.log().split(" id=")[-1].strip(),
    }
    assert response.headers.get_all("Set-Cookie") == ["a=1", "b=2"]
    assert (response.headers["X-Folded"], response.headers["X-Latin"]) == ("a b", "é")
    assert not any(name in response.headers for name, _ in hop_by_hop[1:])
    assert "Cookie" not in forward(proxy, PATH).headers


def test_forwarding_headers_from_an_untrusted_client_are_ignored(proxy):
    sent_headers = {
        "X-Forwarded-For": "10.0.0.1",
        "Forwarded": "for=10.0.0.1",
        "X-Forwarded-Proto": "https",
        "X-Forwarded-User": "root",
        "X_Forwarded_For": "10.0.0.1",
        "X-Real-IP": "10.0.0.1",
    }
    headers = forward(proxy, PATH, sent_headers).headers
    assert headers["Forwarded"] == f'for=127.0.0.1;host="127.0.0.1:{proxy.port}";proto=http'
    assert headers.get_all("X-Forwarded-For") == ["127.0.0.1"]
    assert "10.0.0.1" not in str(headers)
    assert "root" not in str(headers)


def test_forwarding_headers_are_trusted_up_to_the_first_untrusted_address(
    processes, backend, server
):
    proxy = processes.serve(
        backend.url, '[proxy]\ntrusted = ["127.0.0.0/8"]\nhost = "rdap.internal"', server=server
    )
    backend.respond_with(domain(links=[{"href": "http://rdap.internal/domain/x"}]))
    for sent_headers in (
        {
            "X-Forwarded-For": "10.0.0.1, 2001:db8::7",
            "X-Forwarded-Proto": "https",
            "X-Forwarded-Host": "rdap.example",
        },
        {"Forwarded": 'for=10.0.0.1, for="[2001:db8::7]:4711";proto=https;host=rdap.example'},
    ):
        assert proxy.get(PATH, sent_headers).json["links"] == [
            {"href": "https://rdap.example/domain/x"}
        ]
        headers = backend.requests[-1].headers
        assert headers["Host"] == "rdap.internal"
        assert headers["X-Forwarded-For"] == "2001:db8::7, 127.0.0.1"
        assert (
            headers["Forwarded"]
            == 'proto=https;host="rdap.example";for="[2001:db8::7]", for=127.0.0.1'
        )


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PROPFIND"])
def test_other_methods_and_their_bodies_pass(proxy, method):
    request = forward(proxy, PATH, {"Content-Type": "a/b"}, method, b"\0\xff" * 2000)
    assert (request.method, request.headers["Content-Type"], request.body) == (
        method,
        "a/b",
        b"\0\xff" * 2000,
    )
    chunked = forward(
        proxy, "/upload", {"Transfer-Encoding": "chunked"}, method, b"2\r\nab\r\n0\r\n\r\n"
    )
    assert (chunked.body, chunked.headers["Content-Type"]) == (b"ab", None)
    assert chunked.headers["Content-Length"] == "2"
    assert (forward(proxy, PATH).method, forward(proxy, PATH).body) == ("GET", b"")


def test_head_and_range_requests_outside_rdap_are_left_to_the_backend(proxy):
    proxy.backend.respond_with(b"abcd", 206, "text/plain", {"Content-Range": "bytes 0-3/9"})
    response = proxy.get("/zone.txt", {"Range": "bytes=0-3"}, "HEAD")
    assert (response.status, response.headers["Content-Length"]) == (206, "4")
    assert (proxy.backend.requests[0].method, proxy.backend.requests[0].headers["Range"]) == (
        "HEAD",
        "bytes=0-3",
    )
    assert proxy.get("/zone.txt").body == b"abcd"


def test_an_extensions_own_path_is_negotiated(proxy):
    assert "jscard" in proxy.get("/acme_things/1?jscard=1").json["rdapConformance"]


def test_chunks_are_joined_and_interim_responses_and_trailers_are_dropped(proxy):
    raw = b"HTTP/1.1 103 Early Hints\r\nX-Early: 1\r\n\r\n"
    raw += b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
    raw += (
        b'Transfer-Encoding: chunked\r\n\r\n5\r\n{"err\r\nA\r\norCode":1}\r\n0\r\nX-Late: 1\r\n\r\n'
    )
    proxy.backend.handle = lambda handler: handler.send_and_close(raw)
    response = proxy.get(PATH)
    assert (response.json["errorCode"], response.headers["Content-Type"]) == (1, RDAP)
    assert (response.headers["X-Early"], response.headers["X-Late"]) == (None, None)


@pytest.mark.parametrize(("method", "attempts", "status"), [("GET", 2, 200), ("POST", 1, 502)])
def test_connections_are_pooled_and_only_a_safe_request_is_retried(proxy, method, attempts, status):
    assert forward(proxy, PATH).connection is forward(proxy, PATH).connection
    proxy.backend.requests.clear()

    def close_once(handler):
        proxy.backend.respond_with(domain())
        handler.send_and_close(b"")

    proxy.backend.handle = close_once
    assert proxy.get(PATH, method=method).status == status
    assert len(proxy.backend.requests) == attempts


@pytest.mark.parametrize(
    ("sent", "served"),
    [
        ("{backend}/base/domain/y?a=1", "{proxy}/domain/y?a=1"),
        ("{backend}/base", "{proxy}"),
        ("/base//other.example/x", "{proxy}//other.example/x"),
        ("https://other.example/base/domain/y", None),
        ("{backend}0/base/domain/y", None),
        ("{backend}/basement", None),
        ("https://other.example/?next={backend}/base/", None),
    ],
)
def test_only_the_backends_address_becomes_the_public_one(proxy, sent, served):
    sent, served = (
        url.format(backend=proxy.backend.url, proxy=proxy.url) for url in (sent, served or sent)
    )
    proxy.backend.respond_with(b"", 302, None, {"Location": sent})
    assert proxy.get(PATH).headers["Location"] == served
    assert proxy.get("/elsewhere").headers["Location"] == served
    if served == sent:  # Only a redirect within the service keeps the client's hints.
        assert proxy.get(PATH + "?jscard=1").headers["Location"] == served
    if sent.startswith("http"):
        proxy.backend.respond_with(
            domain(links=[{"value": sent, "href": sent}], port43=sent),
            headers={"Link": f"<{sent}>; rel=a"},
        )
        response = proxy.get(PATH)
        assert (response.json["links"], response.json["port43"]) == (
            [{"value": served, "href": served}],
            sent,
        )
        assert response.headers["Link"] == f"<{served}>; rel=a"


def test_a_public_url_with_a_path_changes_only_the_links_of_an_unnegotiated_body(
    processes, backend, server
):
    proxy = processes.serve(
        backend.url,
        'public_url = "https://rdap.example/v1"\nannounce = "on-request"',
        server=server,
    )
    raw = '{ "objectClassName" : "domain", "links": [{"href" : "%s\\/domain\\/x"}] }'
    backend.respond_with((raw % backend.url.replace("/", "\\/")).encode())
    for path in ("/v1/domain/x", "/domain/x"):
        assert proxy.get(path).body.decode() == raw % "https://rdap.example/v1"
        assert backend.requests[-1].target == "/domain/x"


def test_no_proxy_variable_or_netrc_is_read(processes, backend, tmp_path):
    (tmp_path / ".netrc").write_text("default login user password hush")
    with SocketBackend() as decoy:
        variables = dict.fromkeys(("http_proxy", "HTTP_PROXY", "all_proxy"), decoy.url)
        proxy = processes.serve(backend.url, env={"HOME": str(tmp_path), **variables})
        assert proxy.get(PATH).status == 200
    assert decoy.requests == []
    assert "Authorization" not in backend.requests[0].headers


def test_the_backend_may_be_a_unix_socket(processes, tmp_path, server):
    with SocketBackend(path=str(tmp_path / "s")) as backend:
        backend.respond_with(domain(links=[{"href": "http://localhost/rdap/domain/x"}]))
        proxy = processes.serve(f"unix:{tmp_path}/s:/rdap", server=server)
        assert proxy.get(PATH).json["links"] == [{"href": proxy.url + PATH}]
        assert backend.requests[0].target == "/rdap" + PATH


def test_health_endpoints_are_not_forwarded_and_a_backend_without_help_is_ready(proxy):
    proxy.backend.respond_with(b"", 501)
    assert [proxy.get(f"/-/{name}").status for name in ("live", "ready", "other")] == [
        200,
        200,
        404,
    ]
    assert [request.target for request in proxy.backend.requests] == ["/base/help"]

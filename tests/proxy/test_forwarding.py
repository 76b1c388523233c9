import ssl

import pytest
import trustme

from tests.support.samples import RDAP, domain
from tests.support.sockets import SocketBackend

PATH = "/domain/x"


def seen(proxy, *args, **kwargs):
    assert proxy.get(*args, **kwargs).status == 200
    return proxy.backend.requests[-1]


@pytest.mark.parametrize(
    ("target", "arrives"),
    [
        ("/domains?name=a'b%2a+c&&x&jscard=1", "/domains?name=a'b%2a+c&&x"),
        ("/entity/%41%2f;b=c//d", "/entity/%41%2f;b=c//d"),
        ("/entity/A%0D%0AX:%20y", "/entity/A%0D%0AX:%20y"),
        ("/static/a..b?jscard=1", "/static/a..b?jscard=1"),
        ("//other.invalid/domain/x", "/other.invalid/domain/x"),
        ("http://other.invalid/entity/A%2FB?a=1", "/entity/A%2FB?a=1"),
    ],
)
def test_a_target_arrives_as_encoded_and_under_the_base_path(proxy, target, arrives):
    request = seen(proxy, target)
    assert (request.target, request.headers["Host"]) == ("/base" + arrives, proxy.backend.authority)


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


def test_hop_by_hop_headers_go_and_all_others_pass(proxy):
    cookies = [("Set-Cookie", "a=1"), ("Set-Cookie", "b=2")]
    hops = [("Connection", "X-Hop"), ("X-Hop", "1"), ("Keep-Alive", "timeout=5"), ("Upgrade", "h3")]
    proxy.backend.respond_with(
        domain(), headers=[*cookies, *hops, ("X-Folded", "a\r\n b"), ("X-Latin", "é")]
    )
    ends = [
        ("Authorization", "Bearer t"),
        ("Cookie", "c=3"),
        ("X-Twice", "1"),
        ("X-Twice", "2"),
        ("X-Empty", ""),
    ]
    answer = proxy.get(
        PATH, [*ends, *hops[:3], ("TE", "trailers"), ("Proxy-Authorization", "Basic x")]
    )

    arrived = {
        name: value
        for name, value in proxy.backend.requests[0].headers.items()
        if "Forwarded" not in name
    }
    assert arrived == {
        "Host": proxy.backend.authority,
        "Authorization": "Bearer t",
        "Cookie": "c=3",
        "X-Twice": "1,2",
        "X-Empty": "",
        "Via": "1.1 rdap-negotiator",
        "X-Real-IP": "127.0.0.1",
        "X-Request-ID": proxy.log().split(" id=")[-1].strip(),
    }
    assert answer.headers.get_all("Set-Cookie") == ["a=1", "b=2"]
    assert (answer.headers["X-Folded"], answer.headers["X-Latin"]) == ("a b", "é")
    assert not any(name in answer.headers for name, _ in hops[1:])
    assert "Cookie" not in seen(proxy, PATH).headers


def test_an_untrusted_clients_word_about_itself_is_not_believed(proxy):
    claims = {
        "X-Forwarded-For": "10.0.0.1",
        "Forwarded": "for=10.0.0.1",
        "X-Forwarded-Proto": "https",
        "X-Forwarded-User": "root",
        "X_Forwarded_For": "10.0.0.1",
        "X-Real-IP": "10.0.0.1",
    }
    headers = seen(proxy, PATH, claims).headers
    assert headers["Forwarded"] == f'for=127.0.0.1;host="127.0.0.1:{proxy.port}";proto=http'
    assert headers.get_all("X-Forwarded-For") == ["127.0.0.1"]
    assert "10.0.0.1" not in str(headers)
    assert "root" not in str(headers)


def test_a_trusted_proxy_is_believed_up_to_the_first_stranger(processes, backend, server):
    proxy = processes.serve(
        backend.url, '[proxy]\ntrusted = ["127.0.0.0/8"]\nhost = "rdap.internal"', server=server
    )
    backend.respond_with(domain(links=[{"href": "http://rdap.internal/domain/x"}]))
    for claims in (
        {
            "X-Forwarded-For": "10.0.0.1, 2001:db8::7",
            "X-Forwarded-Proto": "https",
            "X-Forwarded-Host": "rdap.example",
        },
        {"Forwarded": 'for=10.0.0.1, for="[2001:db8::7]:4711";proto=https;host=rdap.example'},
    ):
        assert proxy.get(PATH, claims).json["links"] == [{"href": "https://rdap.example/domain/x"}]
        headers = backend.requests[-1].headers
        assert headers["Host"] == "rdap.internal"
        assert headers["X-Forwarded-For"] == "2001:db8::7, 127.0.0.1"
        assert (
            headers["Forwarded"]
            == 'proto=https;host="rdap.example";for="[2001:db8::7]", for=127.0.0.1'
        )


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PROPFIND"])
def test_other_methods_and_their_bodies_pass(proxy, method):
    request = seen(proxy, PATH, {"Content-Type": "a/b"}, method, b"\0\xff" * 2000)
    assert (request.method, request.headers["Content-Type"], request.body) == (
        method,
        "a/b",
        b"\0\xff" * 2000,
    )
    chunked = seen(
        proxy, "/upload", {"Transfer-Encoding": "chunked"}, method, b"2\r\nab\r\n0\r\n\r\n"
    )
    assert (chunked.body, chunked.headers["Content-Type"]) == (b"ab", None)
    assert chunked.headers["Content-Length"] == "2"
    assert (seen(proxy, PATH).method, seen(proxy, PATH).body) == ("GET", b"")


def test_head_and_ranges_of_what_is_not_rdap_are_the_backends(proxy):
    proxy.backend.respond_with(b"abcd", 206, "text/plain", {"Content-Range": "bytes 0-3/9"})
    answer = proxy.get("/zone.txt", {"Range": "bytes=0-3"}, "HEAD")
    assert (answer.status, answer.headers["Content-Length"]) == (206, "4")
    assert (proxy.backend.requests[0].method, proxy.backend.requests[0].headers["Range"]) == (
        "HEAD",
        "bytes=0-3",
    )
    assert proxy.get("/zone.txt").body == b"abcd"


def test_an_extensions_own_path_is_negotiated(proxy):
    assert "jscard" in proxy.get("/acme_things/1?jscard=1").json["rdapConformance"]


def test_interim_responses_chunks_and_trailers(proxy):
    raw = b"HTTP/1.1 103 Early Hints\r\nX-Early: 1\r\n\r\n"
    raw += b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\n"
    raw += (
        b'Transfer-Encoding: chunked\r\n\r\n5\r\n{"err\r\nA\r\norCode":1}\r\n0\r\nX-Late: 1\r\n\r\n'
    )
    proxy.backend.handle = lambda handler: handler.send_and_close(raw)
    answer = proxy.get(PATH)
    assert (answer.json["errorCode"], answer.headers["Content-Type"]) == (1, RDAP)
    assert (answer.headers["X-Early"], answer.headers["X-Late"]) == (None, None)


@pytest.mark.parametrize(("method", "tries", "status"), [("GET", 2, 200), ("POST", 1, 502)])
def test_connections_are_pooled_and_only_a_safe_request_is_tried_again(
    proxy, method, tries, status
):
    assert seen(proxy, PATH).connection is seen(proxy, PATH).connection
    proxy.backend.requests.clear()

    def hang_up_once(handler):
        proxy.backend.respond_with(domain())
        handler.send_and_close(b"")

    proxy.backend.handle = hang_up_once
    assert proxy.get(PATH, method=method).status == status
    assert len(proxy.backend.requests) == tries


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
        each.format(backend=proxy.backend.url, proxy=proxy.url) for each in (sent, served or sent)
    )
    proxy.backend.respond_with(b"", 302, None, {"Location": sent})
    assert proxy.get(PATH + "?jscard=1").headers["Location"] == served
    assert proxy.get("/elsewhere").headers["Location"] == served
    if sent.startswith("http"):
        proxy.backend.respond_with(
            domain(links=[{"value": sent, "href": sent}], port43=sent),
            headers={"Link": f"<{sent}>; rel=a"},
        )
        answer = proxy.get(PATH)
        assert (answer.json["links"], answer.json["port43"]) == (
            [{"value": served, "href": served}],
            sent,
        )
        assert answer.headers["Link"] == f"<{served}>; rel=a"


def test_a_public_url_with_a_path_and_on_request_bytes(processes, backend, server):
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


def test_a_unix_socket(processes, tmp_path, server):
    with SocketBackend(path=str(tmp_path / "s")) as backend:
        backend.respond_with(domain(links=[{"href": "http://localhost/rdap/domain/x"}]))
        proxy = processes.serve(f"unix:{tmp_path}/s:/rdap", server=server)
        assert proxy.get(PATH).json["links"] == [{"href": proxy.url + PATH}]
        assert backend.requests[0].target == "/rdap" + PATH


@pytest.mark.parametrize(
    ("name", "keys", "status"),
    [
        ("127.0.0.1", ["ca_file", "client_certificate"], 200),
        ("127.0.0.1", ["client_certificate"], 502),
        ("127.0.0.1", ["ca_file"], 502),
        ("other.example", ["ca_file", "client_certificate"], 502),
    ],
)
def test_https_is_verified_both_ways(processes, tmp_path, server, name, keys, status):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca_file")
    authority.issue_cert("us.example").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "client_certificate"
    )
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.verify_mode = ssl.CERT_REQUIRED
    authority.configure_trust(tls)
    authority.issue_cert(name).configure_cert(tls)
    with SocketBackend(tls=tls) as backend:
        proxy = processes.serve(
            backend.url,
            "\n".join(["[proxy]", *(f'{key} = "{key}"' for key in keys)]),
            server=server,
        )
        assert proxy.get(PATH).status == status


def test_a_certificate_that_is_asked_for_after_the_handshake_is_shown(processes, tmp_path, server):
    def handle(handler):
        is_known = bool(handler.connection.getpeercert())
        if not is_known:
            handler.connection.verify_client_post_handshake()
        handler.reply(domain(port43=is_known))

    authority, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.cert_pem.write_to_path(tmp_path / "ca")
    authority.issue_cert("us.example").private_key_and_cert_chain_pem.write_to_path(tmp_path / "us")
    tls.verify_mode, tls.post_handshake_auth = ssl.CERT_REQUIRED, True
    authority.configure_trust(tls)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    with SocketBackend(tls=tls) as backend:
        backend.handle, config = handle, '[proxy]\nca_file = "ca"\nclient_certificate = "us"'
        proxy = processes.serve(backend.url, config, server=server)
        assert [proxy.get(PATH).json["port43"] for _ in range(2)] == [False, True]

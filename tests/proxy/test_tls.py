"""HTTPS backends: verification in both directions, and where a body with no length ends."""

import http.client
import json
import ssl
from contextlib import closing, nullcontext

import pytest
import trustme

from rdap_negotiator.core.headers import build_anonymous_request
from rdap_negotiator.http.response import HTTPError
from rdap_negotiator.proxy.backend import BlockingClient
from rdap_negotiator.settings import load_settings
from tests.support.processes import run_cli
from tests.support.samples import RDAP, domain
from tests.support.sockets import SocketBackend

PATH = "/domain/x"
MIB = 2**20
CA_FILE = 'ca_file = "ca.pem"'
CLIENT_CERTIFICATE = 'client_certificate = "client.pem"'


@pytest.fixture
def authority(tmp_path):
    """Return a certificate authority, and write its certificate and a client's to files."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    client_certificate = authority.issue_cert("proxy.example")
    client_certificate.private_key_and_cert_chain_pem.write_to_path(tmp_path / "client.pem")
    return authority


def build_server_context(authority, name, verify_mode=ssl.CERT_NONE):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = verify_mode
    authority.configure_trust(context)
    authority.issue_cert(name).configure_cert(context)
    return context


def send_without_length(body, content_type, *, close_notify):
    """Return a handler whose response ends with its connection."""

    def handle(handler):
        head = f"HTTP/1.1 200 OK\r\nContent-Type: {content_type}\r\n\r\n".encode()
        handler.send_and_close(head + body)
        if close_notify:
            handler.connection.unwrap()

    return handle


def test_the_backends_certificate_must_have_its_name(processes, server, authority):
    context = build_server_context(authority, "other.example", ssl.CERT_REQUIRED)
    with SocketBackend(tls=context) as backend:
        config = f"[proxy]\n{CA_FILE}\n{CLIENT_CERTIFICATE}"
        proxy = processes.serve(backend.url, config, server=server)
        assert proxy.get(PATH).status == 502
        authority.issue_cert("127.0.0.1").configure_cert(context)
        assert proxy.get(PATH).status == 200


@pytest.mark.parametrize(("name", "is_accepted"), [("rdap.example", True), ("b.example", False)])
def test_tls_server_name_is_sent_and_verified_for_a_backend_given_by_address(
    tmp_path, authority, name, is_accepted
):
    context, sent_names = build_server_context(authority, "rdap.example"), []
    context.sni_callback = lambda connection, sent, context: sent_names.append(sent)
    proxy_settings = {"ca_file": str(tmp_path / "ca.pem"), "tls_server_name": name}
    with SocketBackend(tls=context) as backend:
        client = BlockingClient(load_settings({"backend": backend.url, "proxy": proxy_settings}))
        with (
            closing(client),
            nullcontext() if is_accepted else pytest.raises(HTTPError, match="tls"),
        ):
            assert client.fetch(build_anonymous_request("http", "a", "", PATH)).status_code == 200
    assert sent_names == [name]


@pytest.mark.parametrize("setting", [CA_FILE, CLIENT_CERTIFICATE], ids=["ca_file", "certificate"])
def test_mutual_tls_fails_with_only_one_of_its_two_settings(processes, server, authority, setting):
    context = build_server_context(authority, "127.0.0.1", ssl.CERT_REQUIRED)
    with SocketBackend(tls=context) as backend:
        proxy = processes.serve(backend.url, f"[proxy]\n{setting}", server=server)
        assert proxy.get(PATH).status == 502


def test_a_client_certificate_that_is_requested_after_the_handshake_is_sent(
    processes, server, authority
):
    def handle(handler):
        has_certificate = bool(handler.connection.getpeercert())
        if not has_certificate:
            handler.connection.verify_client_post_handshake()
        handler.reply(domain(port43=has_certificate))

    context = build_server_context(authority, "127.0.0.1", ssl.CERT_REQUIRED)
    context.post_handshake_auth = True
    with SocketBackend(tls=context) as backend:
        backend.handle = handle
        config = f"[proxy]\n{CA_FILE}\n{CLIENT_CERTIFICATE}"
        proxy = processes.serve(backend.url, config, server=server)
        assert [proxy.get(PATH).json["port43"] for _ in range(2)] == [False, True]


def test_a_body_with_no_length_is_whole_only_after_close_notify(processes, server, authority):
    download, lookup = bytes(6 * MIB), json.dumps(domain()).encode()
    with SocketBackend(tls=build_server_context(authority, "localhost")) as backend:
        url = backend.url.replace("127.0.0.1", "localhost")
        proxy = processes.serve(url, f"[proxy]\n{CA_FILE}", server=server)

        backend.handle = send_without_length(download, "a/b", close_notify=True)
        for _ in range(5):
            assert len(proxy.get("/zone.bin").body) == len(download)
        backend.handle = send_without_length(download, "a/b", close_notify=False)
        for _ in range(5):
            with pytest.raises(http.client.IncompleteRead):
                proxy.get("/zone.bin")

        backend.handle = send_without_length(lookup, RDAP, close_notify=True)
        assert proxy.get(PATH).status == 200
        backend.handle = send_without_length(lookup, RDAP, close_notify=False)
        proxy.clear_log()
        assert proxy.get(PATH).status == 502
        assert "502 cut_short: " in proxy.log()


@pytest.mark.slow
@pytest.mark.parametrize("close_notify", [True, False])
def test_check_agrees_with_the_proxy_about_close_notify(tmp_path, authority, close_notify):
    (tmp_path / "config.toml").write_text(f"[proxy]\n{CA_FILE}")
    with SocketBackend(tls=build_server_context(authority, "127.0.0.1")) as backend:
        body = json.dumps(domain()).encode()
        backend.handle = send_without_length(body, RDAP, close_notify=close_notify)
        arguments = ["--backend", backend.url, "--config", tmp_path / "config.toml", "--json"]
        report = json.loads(run_cli("check", *arguments, PATH, cwd=tmp_path).out)
    (query,) = [query for query in report["queries"] if query["path"] == PATH]
    assert (query["status"] == 200) == close_notify
    assert bool(query["problems"]) != close_notify

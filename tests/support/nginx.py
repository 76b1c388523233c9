"""deploy/nginx.conf on a real nginx, on loopback."""

import socket
from contextlib import suppress

import requests
import trustme

from tests.support.processes import find_program
from tests.support.samples import ROOT
from tests.support.sockets import free_port


def has_ipv6_loopback():
    with suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return True
    return False


class Nginx:
    """Runs deploy/nginx.conf in front of `upstream_port`, with its addresses and files changed.

    `replacements` maps more of the file's text to new text. `processes` stops nginx. Clients
    connect to `url`, and trust the certificate authority in the file `ca_path`.
    """

    def __init__(self, processes, upstream_port, replacements=None):
        self.port = free_port()
        self.url = f"https://127.0.0.1:{self.port}"
        folder = processes.folder / f"nginx-{self.port}"
        folder.mkdir()
        self.ca_path = folder / "ca.pem"
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.ca_path)
        certificate = authority.issue_cert("127.0.0.1", "::1")
        certificate.cert_chain_pems[0].write_to_path(folder / "fullchain.pem")
        certificate.private_key_pem.write_to_path(folder / "key.pem")

        site = (ROOT / "deploy" / "nginx.conf").read_text()
        ipv6_listen = f"listen [::1]:{self.port} ssl;" if has_ipv6_loopback() else ""
        for old, new in {
            "listen 443": f"listen 127.0.0.1:{self.port}",
            "listen [::]:443 ssl;": ipv6_listen,
            "127.0.0.1:8080": f"127.0.0.1:{upstream_port}",
            "/etc/ssl/rdap": str(folder),
            "/var/cache": str(folder),
            **(replacements or {}),
        }.items():
            assert old in site, old
            site = site.replace(old, new)
        temporary_paths = "".join(
            f"{name}_temp_path {folder}/{name};"
            for name in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        (folder / "nginx.conf").write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}}"
            f"http {{ access_log off; {temporary_paths}\n{site} }}"
        )
        command = [find_program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"]
        self.process = processes.start(command, self.port)

    def get(self, path, headers=None, *, host="127.0.0.1"):
        url = f"https://{host}:{self.port}{path}"
        return requests.get(url, headers=headers, verify=self.ca_path, timeout=30)

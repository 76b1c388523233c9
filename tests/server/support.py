"""A proxy that imports an operator's module, through which a test can change its process."""

# granian runs an old worker beside its replacement for 3.5 s.
QUICK_RELOAD = """
from functools import partialmethod
from granian.server import Server

Server.__init__ = partialmethod(Server.__init__, respawn_interval=0.2)
"""


def serve_with_module(processes, backend_url, source, config="", **options):
    """Start a proxy whose configuration imports a module with this source."""
    (processes.folder / "rules.py").write_text(f"rule = lambda request: True\n{source}")
    config += '\n[extensions.a]\nvisible = "rules:rule"'
    return processes.serve(backend_url, config, **options)

"""A log that accepts nothing costs lines, and never the service."""

import os
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from rdap_negotiator.server import log_writer
from rdap_negotiator.server.log_writer import LogWriter
from tests.support.processes import BIN
from tests.support.sockets import fetch, free_port, wait_for

# It has a log of its own on standard error, and disables the loggers that exist.
OPERATOR_MODULE = """
import logging.config

from rdap_negotiator.server import log_writer

log_writer._MAX_STALL_SECONDS = 0.2
logging.config.dictConfig({"version": 1})
logging.basicConfig()

def rule(request):
    logging.warning("checking a client")
    return True
"""


@pytest.fixture
def pipe():
    reading_end, writing_end = os.pipe()
    with open(reading_end, "rb", 0) as reader, open(writing_end, "wb", 0) as writer:
        yield reader, writer


@pytest.mark.parametrize("is_blocking", [True, False])
def test_each_line_is_either_written_in_order_or_counted(pipe, caplog, is_blocking):
    reader, writer = pipe
    os.set_blocking(writer.fileno(), is_blocking)
    log, drops = LogWriter(writer.fileno()), []
    log.on_drop = drops.append
    lines = [b"%099d\n" % number for number in range(10_000)]
    for line in lines:
        log.write(line)
    assert 0 < sum(drops) < 5000

    received = b""
    while len(received) < (len(lines) - sum(drops)) * 100:
        received += reader.read(65536)
    received_lines = received.splitlines(keepends=True)
    assert received_lines == sorted(set(received_lines) & set(lines))
    wait_for(lambda: f"dropped {sum(drops)} log lines" in caplog.text)


@pytest.mark.parametrize("has_nowait_flag", [True, False])
def test_flush_waits_for_a_slow_reader_and_for_the_report_of_drops(
    pipe, monkeypatch, has_nowait_flag
):
    reader, writer = pipe
    if not has_nowait_flag:
        monkeypatch.delattr(os, "RWF_NOWAIT", raising=False)
    monkeypatch.setattr(log_writer, "_MAX_STALL_SECONDS", 0.5)
    log, drops = LogWriter(writer.fileno()), []
    log.on_drop = drops.append
    monkeypatch.setattr(log_writer.logger, "warning", lambda _, count: log.write(b"%d\n" % count))
    lines = [b"%04999d\n" % number for number in range(200)]  # Each is too long to be atomic.
    for line in lines:
        log.write(line)
    drop_count = sum(drops)

    def read_slowly():
        received = b""
        while chunk := reader.read(16384):
            received += chunk
            time.sleep(0.02)
        return received.splitlines(keepends=True)

    with ThreadPoolExecutor() as pool:
        reading = pool.submit(read_slowly)
        log.flush()
        writer.close()
    *received_lines, report = reading.result()
    assert received_lines == sorted(set(received_lines) & set(lines))
    assert 0 < int(report) == drop_count == len(lines) - len(received_lines)


def test_lines_for_a_reader_that_has_gone_are_counted(pipe):
    reader, writer = pipe
    reader.close()
    log, drops = LogWriter(writer.fileno()), []
    log.on_drop = drops.append
    print("one\ntwo", file=log.open_text_stream(), flush=True)
    log.flush()
    assert sum(drops) == 2


@pytest.mark.slow
@pytest.mark.parametrize("server", ["gunicorn", "granian"])
def test_a_service_starts_serves_and_stops_with_a_full_log_pipe(backend, pipe, tmp_path, server):
    _, writer = pipe
    os.set_blocking(writer.fileno(), False)
    while writer.write(b"x" * 4096):
        pass
    os.set_blocking(writer.fileno(), True)
    port, metrics_port = free_port(), free_port()
    command = [BIN / "rdap-negotiator", "serve", "--backend", backend.url, "--server", server]
    command += ["--workers=1", f"--bind=127.0.0.1:{port}", f"--config={tmp_path}/c.toml"]
    (tmp_path / "c.toml").write_text('[extensions.a]\nvisible = "rules:rule"')
    (tmp_path / "rules.py").write_text(OPERATOR_MODULE)
    env = {"RDAP_NEGOTIATOR_METRICS_BIND": f"127.0.0.1:{metrics_port}", "TMPDIR": str(tmp_path)}
    process = subprocess.Popen(
        command, stdout=writer, stderr=writer, env=os.environ | env, start_new_session=True
    )

    def is_live():
        with suppress(OSError):
            return fetch(port, "/-/live")

    try:
        wait_for(is_live)
        backend.respond_with({"errorCode": 501}, 501)
        assert {fetch(port, "/entity/" + "x" * 7000).status for _ in range(90)} == {501}
        assert fetch(port, "/domain/..").status == 400
        metrics = fetch(metrics_port, "/metrics").body.decode()
        assert re.search(r"^rdap_negotiator_log_lines_dropped_total [1-9]", metrics, re.MULTILINE)
        assert "rdap_negotiator_not_implemented_total 90.0" in metrics
        process.terminate()
        assert process.wait(15) == 0
    finally:
        if process.poll() is None:
            os.killpg(process.pid, 9)
            process.wait()

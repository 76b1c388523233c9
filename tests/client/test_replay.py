import asyncio
from contextlib import closing

import pytest

from rdap_negotiator.client.pool import Endpoint
from rdap_negotiator.client.replay import ReplayPool
from rdap_negotiator.http.response import HTTPError

HEAD = b"GET / HTTP/1.1\r\nHost: backend\r\n\r\n"


def run_with_pool(backend, scenario):
    async def main():
        host, port = backend.authority.split(":")
        with closing(ReplayPool(Endpoint(host, int(port)))) as pool:
            await scenario(pool)

    asyncio.run(main())


async def fetch(pool):
    connection, body = await pool.send_retryable("GET", HEAD), b""
    response = await connection.read_head()
    while not connection.parser.is_complete:
        body += await connection.read()
    pool.release(connection)
    return response, body


@pytest.mark.parametrize("body", [b"", b"short", b"long" * 200_000], ids=len)
def test_the_backend_gets_one_request_until_its_response_is_forgotten(backend, body):
    async def scenario(pool):
        pool.release(await pool.send_retryable("GET", HEAD))  # This caller reads no body.
        for _ in range(2):
            response, received = await fetch(pool)
            assert (received, response.headers.pop("ETag")) == (body, '"1"')
        assert (pool.recorded_response.body, len(backend.requests)) == (body, 1)
        pool.forget()
        await fetch(pool)
        first, second = backend.requests
        assert first.connection is second.connection

    backend.respond_with(body, headers={"ETag": '"1"'})
    run_with_pool(backend, scenario)


@pytest.mark.parametrize(
    ("raw", "cause"),
    [(b"", "reset"), (b"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n{}", "cut_short")],
)
def test_a_failure_is_replayed(backend, raw, cause):
    async def scenario(pool):
        for _ in range(2):
            with pytest.raises(HTTPError, match=cause):
                await fetch(pool)

    backend.handle = lambda handler: handler.send_and_close(raw)
    run_with_pool(backend, scenario)
    assert len(backend.requests) == 1

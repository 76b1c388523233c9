"""When tasks get their turn on the event loop: spread over iterations, or in batches."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from werkzeug.test import Client

from rdap_negotiator.proxy import scheduling
from rdap_negotiator.proxy.scheduling import (
    Batcher,
    IterationLimiter,
    ProcessUsage,
    RewriteScheduler,
    was_saturated,
)
from tests.support.adapters import Adapter
from tests.support.apps import StaticBackend
from tests.support.samples import entity, text_property


def run_burst(*, per_iteration, task_count, cancelled=(), min_rate=0):
    """Return the numbers of the tasks that proceeded, in one list for each loop iteration."""

    async def run():
        limiter, by_iteration = IterationLimiter(per_iteration, min_rate), []

        async def work(number):
            if not limiter.try_acquire():
                await limiter.wait()
            by_iteration[-1].append(number)

        tasks = [asyncio.create_task(work(number)) for number in range(task_count)]
        for _ in range(2 * task_count):
            by_iteration.append([])
            await asyncio.sleep(0)
            for number in cancelled:
                tasks[number].cancel()
        assert all(task.done() for task in tasks)
        admitted = [limiter.try_acquire() for _ in range(per_iteration + 1)]
        assert admitted == [True] * per_iteration + [False]
        return [numbers for numbers in by_iteration if numbers]

    return asyncio.run(run())


def test_a_few_tasks_proceed_in_one_iteration():
    assert run_burst(per_iteration=3, task_count=3) == [[0, 1, 2]]


def test_a_burst_is_spread_over_iterations_in_order():
    assert run_burst(per_iteration=3, task_count=8) == [[0, 1, 2], [3, 4, 5], [6, 7]]


def test_more_tasks_proceed_if_the_minimum_rate_needs_it():
    assert run_burst(per_iteration=2, task_count=7, min_rate=1e12) == [[0, 1], [2, 3, 4, 5, 6]]


def test_cancelled_tasks_do_not_block_the_others():
    assert run_burst(per_iteration=2, task_count=7, cancelled=(2, 3, 5)) == [[0, 1], [4], [6]]


def run_arrivals(wait_for_turn, arrivals, cancelled=()):
    """Start some tasks in each iteration, and return their numbers as they proceed together."""

    async def run():
        tasks, by_iteration = [], []

        async def work(number):
            await wait_for_turn()
            by_iteration[-1].append(number)

        for task_count in [*arrivals, *[0] * 10]:
            by_iteration.append([])
            for _ in range(task_count):
                tasks.append(asyncio.create_task(work(len(tasks))))
            await asyncio.sleep(0)
            for number in cancelled:
                tasks[number].cancel()
        assert all(task.done() for task in tasks)
        return [numbers for numbers in by_iteration if numbers]

    return asyncio.run(run())


def test_a_batch_grows_until_an_iteration_brings_no_task():
    assert run_arrivals(Batcher(9).wait, [2, 1, 1, 0, 0, 1]) == [[0, 1, 2, 3], [4]]


def test_a_full_batch_proceeds_although_tasks_keep_arriving():
    assert run_arrivals(Batcher(3).wait, [1] * 7) == [[0, 1, 2], [3, 4, 5], [6]]
    assert run_arrivals(Batcher(3).wait, [7]) == [[0, 1, 2], [3, 4, 5], [6]]


def test_cancelled_tasks_do_not_keep_a_batch_waiting():
    assert run_arrivals(Batcher(9).wait, [3, 1], cancelled=(0, 2)) == [[1, 3]]


@pytest.mark.parametrize(
    ("cpu_share", "sleep_count", "rewrite_count", "is_saturated"),
    [
        pytest.param(1.0, 900, 3000, True, id="threads that hand over to each other"),
        pytest.param(0.5, 0, 1500, True, id="a shared core"),
        pytest.param(0.7, 40, 2000, False, id="bursts with idle time between them"),
        pytest.param(1.0, 0, 200, False, id="mostly rejections"),
    ],
)
def test_only_a_worker_that_rewrites_all_the_time_is_saturated(
    cpu_share, sleep_count, rewrite_count, is_saturated
):
    start, end = ProcessUsage(7, 3, 100), ProcessUsage(8, 3 + cpu_share, 100 + sleep_count)
    assert was_saturated(start, end, rewrite_count) is is_saturated


def test_a_scheduler_batches_only_until_it_sees_a_pause():
    scheduler = RewriteScheduler()

    async def rewrite_without_pause():
        deadline = time.monotonic() + 30
        while not scheduler.is_saturated and time.monotonic() < deadline:
            if not scheduler.try_acquire():
                await scheduler.wait()
        await asyncio.sleep(0)

    asyncio.run(rewrite_without_pause())
    assert run_arrivals(scheduler.wait, [12]) == [list(range(12))]
    time.sleep(0.1)

    async def try_burst():
        return [scheduler.try_acquire() for _ in range(2)]

    assert asyncio.run(try_burst()) == [True, False]


@pytest.mark.parametrize("is_saturated", [False, True])
def test_each_client_in_a_burst_gets_its_own_response(monkeypatch, is_saturated):
    def backend(environ, start_response):
        name = environ["PATH_INFO"].rpartition("/")[2]
        return StaticBackend(entity(text_property("fn", name)))(environ, start_response)

    def get_name(name):
        return service.get(f"/entity/{name}?versioning=jscontact").json["jscontact_card"]["name"]

    monkeypatch.setattr(scheduling, "was_saturated", lambda *usage: is_saturated)
    monkeypatch.setattr(scheduling, "_MEASUREMENT_SECONDS", 0)
    names = [f"N{number}" for number in range(200)]
    with Adapter("proxy") as adapter, ThreadPoolExecutor(20) as clients:
        service = Client(adapter.wrap(backend, {}, None), use_cookies=False)
        assert list(clients.map(get_name, names)) == [{"full": name} for name in names]

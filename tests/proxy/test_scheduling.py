"""The limits on their own. test_overload.py tests them in a running server."""

import asyncio

from rdap_negotiator.proxy.scheduling import IterationLimiter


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

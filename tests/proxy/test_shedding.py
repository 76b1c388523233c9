"""The load-shedding discipline, in a simulation with a clock of its own."""

import asyncio
import heapq
import itertools
import random
from concurrent.futures import Future
from statistics import median
from types import SimpleNamespace

import pytest

from rdap_negotiator.http.response import HTTPError
from rdap_negotiator.proxy.shedding import (
    MAX_WAIT_FRACTION,
    TARGET_WAIT_FRACTION,
    ConcurrencyLimiter,
    CongestionControl,
    SlotQueue,
)

TIMEOUT = 10


class Simulation:
    """Requests at a backend whose responses take `latency` seconds."""

    def __init__(self, slots, latency):
        self.now, self.latency, self.requests = 0.0, latency, []
        self._events, self._order = [], itertools.count()
        self.queue = SlotQueue(
            "a slot",
            slots=slots,
            max_waiters=max(16 * slots, 64),
            max_wait=TIMEOUT * MAX_WAIT_FRACTION,
            target_wait=TIMEOUT * TARGET_WAIT_FRACTION,
            clock=lambda: self.now,
        )

    def run(self, arrivals, *, on_response=None):
        """Return each request's time of arrival, its wait, and whether it was served."""
        self._on_response = on_response
        for time in arrivals:
            self.schedule(time, self.arrive)
        while self._events:
            self.now, _, action = heapq.heappop(self._events)
            action()
        assert (self.queue.in_use, len(self.queue.waiters)) == (0, 0)
        return self.requests

    def schedule(self, time, action):
        heapq.heappush(self._events, (time, next(self._order), action))

    def arrive(self):
        request = SimpleNamespace(arrival=self.now)
        self.requests.append(request)
        if self.queue.try_acquire():
            return self._decide(request, is_served=True)
        waiter = Future()
        try:
            self.queue.enqueue(waiter)
        except HTTPError:
            return self._decide(request, is_served=False)
        waiter.add_done_callback(lambda _: self._decide(request, is_served=waiter.result()))
        return self.schedule(self.now + self.queue.max_wait, lambda: self.queue.expire(waiter))

    def _decide(self, request, *, is_served):
        request.wait, request.is_served = self.now - request.arrival, is_served
        if is_served:
            self.forward()

    def forward(self):
        self.schedule(self.now + self.latency, self.queue.release)
        if self._on_response:
            self.schedule(self.now + self.latency, self._on_response)


class CongestedSimulation(Simulation):
    """The backend works on `workers` requests at a time, and also finishes abandoned ones."""

    def __init__(self, slots, latency, workers):
        super().__init__(slots, latency)
        self.control = CongestionControl(self.queue, TIMEOUT, clock=lambda: self.now)
        self.successes, self._free_times = [], [0.0] * workers

    def forward(self):
        end = max(self._free_times[0], self.now) + self.latency
        heapq.heapreplace(self._free_times, end)
        if (latency := end - self.now) < TIMEOUT:
            self.successes.append(end)
            self.schedule(end, lambda: self.control.record_response(latency))
        else:
            end = self.now + TIMEOUT
            self.schedule(end, self.control.record_timeout)
        self.schedule(end, self.queue.release)


def evenly(rate, seconds):
    return [number / rate for number in range(int(rate * seconds))]


def randomly(rate, seconds):
    generator = random.Random(1)
    return [generator.uniform(0, seconds) for _ in range(int(rate * seconds))]


@pytest.mark.parametrize("arrive", [evenly, randomly])
@pytest.mark.parametrize("load", [1.2, 3, 10])
@pytest.mark.parametrize(("slots", "latency"), [(1, 0.01), (4, 0.3), (16, 1), (8, 9), (64, 9)])
def test_overload_leaves_the_backend_busy_and_is_rejected_promptly(slots, latency, load, arrive):
    capacity, seconds = slots / latency, min(100 * latency + 5, 300)
    recovered = seconds + TIMEOUT
    *requests, late = Simulation(slots, latency).run([*arrive(load * capacity, seconds), recovered])

    settled = [request for request in requests if request.arrival > seconds / 3]
    assert sum(request.is_served for request in settled) >= 0.9 * capacity * seconds * 2 / 3
    rejected = [request.wait for request in settled if not request.is_served]
    assert median(rejected) == 0
    assert max(request.wait for request in requests) < TIMEOUT
    assert (late.is_served, late.wait) == (True, 0)


@pytest.mark.parametrize("load", [1.2, 1.4, 3, 10])
def test_no_request_waits_before_it_is_rejected_once_the_latency_is_known(load):
    requests = Simulation(64, 1).run(evenly(load * 64, 40))
    waits = [request.wait for request in requests if not request.is_served]
    assert sum(wait > 1 for wait in waits) <= len(waits) / 100


@pytest.mark.parametrize("load", [1.2, 3, 10])
@pytest.mark.parametrize(("workers", "latency"), [(1, 0.3), (1, 1), (4, 1), (8, 2), (16, 4)])
def test_a_backend_with_fewer_workers_than_slots_keeps_succeeding(workers, latency, load):
    simulation, capacity = CongestedSimulation(64, latency, workers), workers / latency
    simulation.run(randomly(load * capacity, 600))
    assert sum(100 < end <= 600 for end in simulation.successes) >= 0.9 * capacity * 500


@pytest.mark.parametrize("load", [1.2, 3, 10])
@pytest.mark.parametrize(("workers", "latency"), [(16, 6), (8, 9)])
def test_a_congested_backend_that_is_always_slow_does_not_stay_collapsed(workers, latency, load):
    simulation, capacity = CongestedSimulation(64, latency, workers), workers / latency
    simulation.run(randomly(load * capacity, 1000))
    assert sum(500 < end <= 1000 for end in simulation.successes) >= capacity * 500 / 3


@pytest.mark.parametrize(
    ("latencies", "slots"), [([0.1] * 64, 64), ([9] * 64, 64), ([1, *[9] * 31], 4)]
)
def test_timeouts_cut_the_slots_only_after_the_latency_has_climbed(latencies, slots):
    queue = SlotQueue("a slot", slots=64, max_wait=TIMEOUT)
    control = CongestionControl(queue, TIMEOUT, clock=lambda: 0)
    for latency in latencies:
        control.record_response(latency)
    for _ in range(100):
        control.record_timeout()
    assert queue.slots == slots
    for _ in range(100):
        control.record_response(0.1)
    assert queue.slots == 64


@pytest.mark.parametrize("background_load", [0, 0.3])
@pytest.mark.parametrize(("multiple", "latency"), [(16, 0.01), (12, 0.3), (6, 1), (2, 3)])
def test_a_burst_is_served(multiple, latency, background_load):
    burst = [latency + time for time in evenly(16 * multiple / 0.2, 0.2)]
    background = evenly(background_load * 16 / latency, 20 * latency)
    assert all(request.is_served for request in Simulation(16, latency).run(burst + background))


def test_a_burst_is_served_again_a_timeout_after_overload():
    requests = Simulation(16, 1).run([*evenly(48, 20), *[20 + TIMEOUT] * 80])
    assert not all(request.is_served for request in requests)
    assert all(request.is_served for request in requests[-80:])


def test_a_burst_is_served_after_the_backend_has_hung():
    simulation = Simulation(16, TIMEOUT)
    simulation.run([0] * 16)
    simulation.latency = 0.1
    assert all(request.is_served for request in simulation.run([2 * TIMEOUT] * 200))


def test_a_fixed_number_of_clients_that_wait_for_their_responses_is_no_overload():
    simulation = Simulation(16, 1)
    requests = simulation.run(
        [0] * 64, on_response=lambda: simulation.now < 60 and simulation.arrive()
    )
    assert len(requests) > 900
    assert all(request.is_served for request in requests)


def test_requests_that_arrive_in_batches_keep_the_backend_busy():
    requests = Simulation(64, 1.001).run([second for second in range(60) for _ in range(90)])
    assert sum(request.is_served for request in requests) >= 0.95 * 64 * 60


@pytest.mark.parametrize(
    "steps", list(itertools.permutations(["cancel", "release", "expire"])), ids="-".join
)
def test_no_slot_is_lost_when_a_cancellation_races_with_a_release_or_a_rejection(steps):
    async def run():
        limiter = ConcurrencyLimiter("a slot", slots=1, max_wait=TIMEOUT)
        await limiter.acquire()
        first, second = (asyncio.create_task(limiter.acquire()) for _ in range(2))
        await asyncio.sleep(0)
        waiter = next(iter(limiter.waiters))
        actions = {"cancel": first.cancel, "release": limiter.release}
        for step in steps:
            actions.get(step, lambda: limiter.expire(waiter))()
        await second
        assert first.cancelled()
        limiter.release()
        assert (limiter.in_use, len(limiter.waiters)) == (0, 0)

    asyncio.run(run())

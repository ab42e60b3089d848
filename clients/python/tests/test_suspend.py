"""A machine that is suspended: one clock leaps, and timeouts stand still."""

import asyncio
import time

import pytest

import tsd
from proxy import refusal
from waiting import SOON, background

# No timeout that is a share of this ends while a test waits.
LEASE = 100 * SOON


@pytest.fixture
def suspend(monkeypatch):
    """Returns a function that suspends the machine for a whole lease, once tsd is waiting."""
    clock = time.clock_gettime

    def suspend():
        woken_at = time.monotonic() + 0.5
        monkeypatch.setattr(
            time, "clock_gettime", lambda kind: clock(kind) + LEASE * (time.monotonic() > woken_at)
        )

    return suspend


def test_a_woken_holder_hears_that_its_lock_is_lost(space, suspend):
    lock = space.lock("door", ttl=LEASE)
    assert lock.acquire()
    suspend()
    assert background(lock.wait_lost).result(SOON)
    assert lock.lost


def test_a_woken_task_hears_that_its_transaction_has_ended(node, space, suspend):
    async def main():
        async with tsd.aio.connect(node) as client:
            tx = client.space(space.name).transaction(lease=LEASE)
            await tx.take("a")
            space.cancel(tuple_id, force=True)
            suspend()
            return await tx.wait_ended(SOON)

    tuple_id = space.out("a")
    assert asyncio.run(main())


def test_a_woken_worker_that_reaches_no_node_cancels_its_handler(proxy, proxied, space, suspend):
    def handle(job):
        if not cancelled:
            suspend()
            cancelled.append(job.cancelled.wait(SOON))

    cancelled = []
    proxy.rule = lambda request: refusal(503, "unavailable") if request.verb == "renew" else None
    space.out("job")
    proxied.work(("job",), handle, lease=LEASE, drain=True)
    assert cancelled == [True]


def test_macos_gets_its_clock_that_counts_a_suspend(program):
    source = """
import runpy
sys.platform = "darwin"
vars(time).pop("CLOCK_BOOTTIME", None)
time.clock_gettime = lambda kind: kind
sys.exit(runpy.run_module("tsd._runtime")["now"]() != time.CLOCK_MONOTONIC_RAW)
"""
    assert program(source).wait(SOON) == 0

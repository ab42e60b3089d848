"""A worker in a cluster that is at --max-bytes. TEST_NODE must have a small one."""

import contextlib

import pytest

import tsd
from waiting import SOON, background, until


@pytest.fixture
def fill(space):
    def fill():
        for size in (100_000, 5000, 200, 1):
            with contextlib.suppress(tsd.Full):
                for _ in range(2000):
                    space.out("ballast", bytes(size))
        with pytest.raises(tsd.Full):
            space.out("ballast", b"x")

    yield fill
    space.take_many("ballast", bytes, max=10_000, timeout=0)


def test_a_job_is_given_up_although_the_cluster_is_full(space, fill):
    def fail(job):
        raise ValueError("x" * 5000)

    space.out("job")
    fill()
    worker = background(space.work, ("job",), fail, max_attempts=1, drain=True)
    assert worker.result(SOON) == tsd.Summary(done=0, failed=1)
    assert space.take("failed", ["job"], str, timeout=0)[2] == "ValueError: " + "x" * 28


def test_results_wait_for_room_and_that_is_no_attempt(proxy, proxied, space, fill):
    def handle(job):
        job.out("result", job.attempts, bytes(50_000))

    space.out("job")
    fill()
    worker = background(proxied.work, ("job",), handle, max_attempts=1, drain=True)
    until(lambda: len(proxy.sent("commit")) > 1)
    space.take_many("ballast", bytes, max=10_000)
    assert worker.result(SOON) == tsd.Summary(done=1, failed=0)
    assert space.count("result", 0, bytes) == 1


def test_a_job_that_waits_for_room_lends_its_slot_to_one_that_makes_some(space, fill):
    def handle(job):
        if job.tuple[1] == "grows":
            job.out("result", bytes(50_000))

    space.out_many([("job", "grows"), ("job", bytes(500_000))])
    fill()
    worker = background(space.work, ("job", tsd.ANY), handle, drain=True)
    assert worker.result(SOON) == tsd.Summary(done=2, failed=0)

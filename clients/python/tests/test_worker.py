"""The worker's three promises, tried with ill-mannered handlers."""

import asyncio
import itertools
import signal
import sys
import threading
import time

import pytest

import tsd
from proxy import Fault, first, refusal
from waiting import SOON, background, meanwhile, until

JOB = ("job", ...)
QUICK = (0.01, 0.02)


def drain(space, handler, template=JOB, **options):
    options = {"backoff": QUICK, "drain": True, **options}
    return background(space.work, template, handler, **options).result(SOON)


def fail(job):
    raise ValueError("no good")


def attempts(space):
    return [match.attempts for match in space.all(*JOB, state="any")]


def reasons(space):
    return [match.tuple[2] for match in space.all("failed", list, str)]


def test_the_other_jobs_are_done_while_the_first_backs_off(space):
    space.out_many(("job", n) for n in range(21))
    stop = threading.Event()
    worker = background(
        space.work, JOB, lambda job: job.out(1 / job.tuple[1]), backoff=(1000, 1000), stop=stop
    )
    until(lambda: space.count(float) == 20)
    stop.set()
    assert worker.result(SOON) == tsd.Summary(done=20, failed=0)
    assert space.count("job", 0, state="delayed") == 1


def test_idle_slots_do_not_burn_a_jobs_attempts(space):
    times = []
    space.out("job")
    drain(
        space,
        lambda job: fail(times.append(time.monotonic())),
        parallel=8,
        max_attempts=4,
        backoff=(0.05, 10),
    )
    pauses = [later - earlier for earlier, later in itertools.pairwise(times)]
    assert all(pause >= least for pause, least in zip(pauses, [0.05, 0.075, 0.15], strict=True))


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGINT])
def test_a_signal_gives_the_job_back_and_then_ends_the_process(program, space, number):
    space.out("job")
    worker = program("""
sys.excepthook = lambda *_: None
def handle(job):
    space.out("started")
    job.cancelled.wait()
    job.out("half done")
space.work(("job",), handle, grace=0, lease=1000)
""")
    space.take("started", timeout=SOON)
    worker.send_signal(number)
    assert worker.wait(SOON) == -number
    assert [(match.tuple, match.attempts) for match in space.all(...)] == [(("job",), 0)]


def test_sigterm_gives_back_the_job_of_a_handler_that_will_not_return(proxy, program, space):
    space.out("job")
    worker = program(
        """
def handle(job):
    space.out("started")
    time.sleep(1000)
space.work(("job",), handle, grace=0, lease=1000)
""",
        proxy.address,
    )
    space.take("started", timeout=SOON)
    worker.terminate()
    assert worker.wait(SOON) == -signal.SIGTERM
    assert "delay" in proxy.sent("abort")[0].body, "another attempt could begin beside this one"
    assert [match.attempts for match in space.read_many("job", max=2, timeout=SOON)] == [0]


def test_a_stopping_worker_says_which_handler_it_waits_for(space, caplog):
    def handle(job):
        stop.set()
        until(lambda: f"job {job.id} was told to stop" in caplog.text)

    stop = threading.Event()
    space.out("job")
    drain(space, handle, stop=stop, grace=0)
    assert "was told to stop" in caplog.text


def test_sigterm_waits_for_every_worker_of_an_event_loop(node, program, space):
    space.out_many([("job", 0), ("job", 1)])
    workers = program(f"""
import asyncio
async def main():
    same = (await tsd.aio.connect({node!r})).space(space.name)
    async def handle(job):
        await same.out("started")
        await asyncio.sleep(1000)
    await asyncio.gather(*(same.work(("job", n), handle, grace=n / 2, lease=1000) for n in (0, 1)))
asyncio.run(main())
""")
    until(lambda: space.count("started") == 2)
    workers.terminate()
    assert workers.wait(SOON) == -signal.SIGTERM
    assert [match.attempts for match in space.all(*JOB)] == [0, 0]


def test_a_stopping_worker_lets_its_handlers_finish_and_counts_no_failure(node, space):
    def handle(job):
        space.out("started")
        until(lambda: space.describe().waiters == 0 and closing.is_set())
        job.out(1 / job.tuple[1])

    closing = threading.Event()
    space.out_many([("job", 0), ("job", 1)])
    with tsd.connect(node) as client:
        worker = background(client.space(space.name).work, JOB, handle, parallel=3, grace=SOON)
        until(lambda: space.count("started") == 2 and space.describe().waiters == 1)
        closing.set()
    assert worker.result(SOON) == tsd.Summary(done=1, failed=0)
    assert attempts(space) == [0]


def test_only_the_job_that_kills_its_worker_fails(program, space):
    space.out_many(("job", n) for n in range(3))
    source = """
import logging, threading
logging.disable()
together = threading.Barrier(3)
def handle(job):
    if job.attempts == 0:
        together.wait()
        time.sleep(job.tuple[1] * 1000)
    if job.tuple[1] == 0:
        os.kill(os.getpid(), signal.SIGKILL)
    time.sleep(0.1)
    job.out("done", job.tuple[1])
space.work(("job", int), handle, parallel=4, max_attempts=2, lease=2, drain=True)
"""
    for status in (-signal.SIGKILL, -signal.SIGKILL, 0):
        assert program(source).wait(SOON) == status
    assert space.count("failed", ["job", 0], str) == 1
    assert sorted(match.tuple[1] for match in space.all("done", int)) == [1, 2]


def test_a_last_attempt_waits_to_be_alone_without_holding_up_the_others(space):
    def handle(job):
        name = job.tuple[1]
        running.add(name)
        if name == "slow":
            space.take("go on", timeout=SOON)
        job.out("done", name, job.attempts, len(running))
        running.remove(name)

    running = set()
    space.out_many([("job", "slow"), ("job", "last"), ("job", "quick")])
    tx = space.transaction()
    tx.take("job", "last")
    tx.abort()
    worker = background(drain, space, handle, parallel=3, max_attempts=2)
    assert space.read("done", "quick", ..., timeout=SOON)
    space.out("go on")
    assert worker.result(SOON) == tsd.Summary(done=3, failed=0)
    assert space.count("done", "last", 1, 1) == 1


def test_a_handler_can_give_its_job_up_at_once(space):
    space.out("job")
    summary = drain(space, lambda job: throw(tsd.GiveUp(f"after {job.attempts}")))
    assert summary == tsd.Summary(done=0, failed=1)
    assert [match.tuple for match in space.all(...)] == [("failed", ["job"], "after 0")]


def test_a_letter_is_not_given_up_again(space):
    space.out("failed", ["job"], "once")
    with pytest.raises(tsd.Invalid, match="also matches"):
        drain(space, lambda job: throw(tsd.GiveUp("twice")), (...,))
    assert [match.tuple for match in space.all(...)] == [("failed", ["job"], "once")]


def nested(depth):
    return [nested(depth - 1)] if depth else 1.0


def put_first_accepted(space, jobs):
    for job in jobs:
        try:
            space.out(job)
        except tsd.Invalid:
            continue
        return job
    raise AssertionError("none was accepted")


def test_a_job_too_deep_for_a_letter_is_set_aside_and_retried_whole(space):
    job = put_first_accepted(space, (("job", nested(depth)) for depth in range(34, 28, -1)))
    assert drain(space, fail, max_attempts=1).failed == 1
    assert space.count("failed", ["job", []], tsd.Regex(r"good \[whole job in failed-part")) == 1
    assert space.retry(...) == 1
    assert [repr(match.tuple) for match in space.all(...)] == [repr(job)]


def test_a_letter_without_its_parts_is_left_and_the_rest_are_retried(space):
    space.out("failed", ["job", 1], "x [whole job in failed-part 0123456789abcdef]")
    space.out("failed", ["job", 2], "x")
    with pytest.raises(tsd.Invalid, match="retried 1 jobs, and left 1"):
        space.retry(*JOB)
    assert [match.tuple[:2] for match in space.all(...)] == [("failed", ["job", 1]), ("job", 2)]


class Unprintable(Exception):
    def __str__(self):
        raise RuntimeError


def throw(error):
    raise error


async def asynchronous(job):
    pass


def generator(job):
    yield


async def asynchronous_generator(job):
    yield


@pytest.mark.parametrize(
    ("handler", "reason"),
    [
        (lambda job: throw(OSError("é" * 2000)), "OSError: é"),
        (lambda job: sys.exit(3), "SystemExit: 3"),
        (lambda job: throw(Unprintable()), "Unprintable"),
        (lambda job: throw(SyntaxError("bad", ("file", 1, 1, "text"))), "SyntaxError: bad"),
        (lambda job: throw(OSError("\udcff")), "OSError: ?"),
        (lambda job: throw(tsd.Unavailable("another cluster")), "another cluster"),
        (lambda job: job.out(object()), "cannot hold"),
        (lambda job: job.tuple[1].clear() or fail(job), "no good"),
        (lambda job: (job.out("a", ttl=1000), job.out(bytes(2 << 20))), "attempts have failed"),
        (asynchronous, "needs the client of tsd.aio"),
        (generator, "is a generator"),
        (asynchronous_generator, "is a generator"),
    ],
)
def test_whatever_a_handler_does_fails_only_its_job(space, handler, reason):
    space.out("job", [1])
    assert drain(space, handler, max_attempts=1) == tsd.Summary(done=0, failed=1)
    [letter] = space.all(...)
    assert letter.tuple[:2] == ("failed", ["job", [1]])
    assert reason in letter.tuple[2]
    assert len(letter.tuple[2].encode()) <= 1000


@pytest.mark.parametrize("template", [(...,), (tsd.ANY, ...), (str, list, tsd.ANY)])
def test_a_template_that_plainly_matches_letters_is_refused(space, template):
    with pytest.raises(tsd.Invalid, match="also matches"):
        drain(space, fail, template, max_attempts=1)


def test_a_worker_that_meets_its_own_letter_stops_and_leaves_it(space):
    space.out("fig")
    with pytest.raises(tsd.Invalid, match="also matches"):
        drain(space, fail, (tsd.Prefix("f"), ...), max_attempts=1)
    assert [match.tuple[:2] for match in space.all(...)] == [("failed", ["fig"])]


def test_a_job_past_its_time_limit_stays_held_until_its_handler_returns(space):
    def handle(job):
        if job.attempts == 0:
            job.cancelled.wait(SOON)
            states.append(space.read("job", timeout=0.2))
        else:
            states.append("again")
            fail(job)

    states = []
    space.out("job")
    drain(space, handle, parallel=2, max_attempts=2, job_timeout=0.05, grace=SOON)
    assert states == [None, "again"]


def test_a_handler_that_ignores_its_time_limit_costs_neither_a_slot_nor_another_attempt(space):
    def handle(job):
        calls.append(job.tuple[1])
        if job.tuple[1] == "stuck":
            released.wait(SOON)

    calls = []
    released = threading.Event()
    space.out_many([("job", "stuck"), ("job", "next")])
    summary = drain(space, handle, job_timeout=1, grace=0.05)
    released.set()
    assert (summary, calls) == (tsd.Summary(done=1, failed=1), ["stuck", "next"])
    assert "did not return" in reasons(space)[0]


def test_a_worker_that_is_cut_off_cancels_its_handler_and_then_waits_the_outage_out(proxy, space):
    def handle(job):
        if not cancelled:
            proxy.rule = lambda _: refusal(503, "unavailable")
            cancelled.append(job.cancelled.wait(SOON))
            proxy.rule = lambda _: None
        job.out("done")

    cancelled = []
    space.out("job")
    with tsd.connect(proxy.address, discover=False) as client:
        assert drain(client.space(space.name), handle, lease=1.5).done == 1
    assert cancelled == [True]
    assert [match.tuple for match in space.all(...)] == [("done",)]


def test_a_job_whose_lease_ran_out_before_its_reply_came_is_not_run(proxy, proxied, space):
    space.out("job")
    proxy.rule = first("inp", Fault.HOLD_REPLY)
    runs = []
    worker = background(drain, proxied, lambda job: runs.append(job.attempts), lease=2)
    until(lambda: attempts(space) == [1])
    proxy.cut()
    assert worker.result(SOON).done == 1
    assert 0 not in runs


def test_behind_a_backlog_several_takes_are_on_their_way_at_once(proxy, proxied, space):
    def hold_two_takes(request):
        if request.verb == "inp" and len(proxy.sent("inp")) >= 20 and not met.is_set():
            together.wait(SOON)
            met.set()

    together, met = threading.Barrier(2), threading.Event()
    space.out_many(("job", n) for n in range(100))
    proxy.rule = hold_two_takes
    assert drain(proxied, lambda job: time.sleep(0.1), parallel=8).done == 100
    assert met.is_set()


def test_last_attempts_in_a_backlog_run_alone(space):
    def handle(job):
        running.add(job.id)
        time.sleep(0.02)
        job.out("done", job.attempts, len(running))
        running.remove(job.id)

    running = set()
    space.out_many(("job", n) for n in range(80))
    with space.transaction() as tx:
        tx.take_many("job", tsd.OneOf(20, 21, 40, 60), max=4)
        tx.abort()
    assert drain(space, handle, parallel=4, max_attempts=2) == tsd.Summary(done=80, failed=0)
    assert space.count("done", 1, 1) == 4


def test_a_worker_does_not_start_threads_for_each_job(space):
    threads = set()
    space.out_many(("job", n) for n in range(100))
    drain(space, lambda job: threads.add(threading.current_thread()))
    assert len(threads) < 50


def test_an_outage_longer_than_the_clients_patience_is_no_attempt(proxy, space):
    def flicker(request):
        if request.verb in ("inp", "commit") and len(proxy.sent(request.verb)) < 1:
            time.sleep(0.6)
            return refusal(503, "unavailable")
        return None

    space.out("job")
    with tsd.connect(proxy.address, discover=False) as client:
        proxy.rule = flicker
        client._core._cluster.patience = 0.5
        drain(client.space(space.name), lambda job: job.out("done", job.attempts))
    assert [match.tuple for match in space.all(...)] == [("done", 0)]


@pytest.mark.parametrize("max_attempts", [None, 1], ids=["results", "letter"])
def test_a_worker_that_is_stopped_in_an_outage_does_not_wait_it_out(proxy, space, max_attempts):
    def begin_the_outage(request):
        if request.verb == "commit":
            stop.set()
        return refusal(503, "unavailable") if request.verb == "commit" else None

    stop = threading.Event()
    space.out("job")
    proxy.rule = begin_the_outage
    with tsd.connect(proxy.address, discover=False, patience=1000) as client:
        handler = fail if max_attempts else id
        options = {"max_attempts": max_attempts, "stop": stop, "grace": 0}
        assert drain(client.space(space.name), handler, **options) == tsd.Summary(done=0, failed=0)
    assert attempts(space) == [0]


def test_a_job_is_given_up_when_the_node_has_no_room_for_more_keys(proxy, proxied, space):
    def no_more_keys(request):
        return refusal(429, "limit") if request.key and request.verb == "commit" else None

    space.out("job")
    proxy.rule = no_more_keys
    assert drain(proxied, fail, max_attempts=1).failed == 1


def test_a_worker_that_loses_its_right_says_so(proxy, proxied):
    proxy.rule = lambda _: refusal(403, "denied")
    with pytest.raises(tsd.Denied):
        drain(proxied, print)


def test_a_cancelled_asyncio_worker_unwinds_its_handlers_and_gives_their_jobs_back(node, space):
    async def handle(job):
        try:
            started.append(job)
            await asyncio.sleep(1000)
        finally:
            await asyncio.sleep(0.05)
            held.append(space.count("job", job.tuple[1], state="held"))

    async def main():
        async with tsd.aio.connect(node) as client:
            work = client.space(space.name).work(JOB, handle, parallel=3, grace=0)
            worker = asyncio.create_task(work)
            await meanwhile(lambda: len(started) == 2)
            worker.cancel()
            with pytest.raises(asyncio.CancelledError):
                await worker
            assert [match.attempts for match in space.all(*JOB)] == [0, 0]

    started, held = [], []
    space.out_many([("job", 1), ("job", 2)])
    asyncio.run(main())
    assert held == [1, 1]


def test_an_asyncio_worker_gives_its_job_back_when_the_loop_is_shut_down(node, space):
    async def main():
        async def handle(job):
            started.set()
            await asyncio.sleep(1000)

        started = asyncio.Event()
        client = await tsd.aio.connect(node)
        tasks.append(asyncio.create_task(client.space(space.name).work(JOB, handle, lease=1000)))
        await started.wait()

    tasks = []
    space.out("job")
    asyncio.run(main())
    assert [match.attempts for match in space.all(*JOB)] == [0]

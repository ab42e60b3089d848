"""Callers that give up, close the client, or fork."""

import asyncio
import contextlib
import os
import signal
import socket

import pytest

import tsd
from proxy import Fault, first
from waiting import SOON, background, meanwhile, until


def test_close_ends_waits_and_gives_back_what_is_held(node, space):
    space.out("held")
    with tsd.connect(node) as client:
        same = client.space(space.name)
        same.transaction(lease=1000).take("held")
        same.lock("door", ttl=1000).acquire()
        taken = background(same.take, "never")
        until(lambda: space.describe().waiters == 1)
    assert isinstance(taken.exception(SOON), tsd.Closed)
    assert [match.tuple for match in space.all(...)] == [("held",)]
    with pytest.raises(tsd.Closed):
        same.count(...)


def test_threads_share_a_client(space):
    def relay(thread):
        for n in range(20):
            space.out(thread, n)
            assert space.take(thread, int) == (thread, n)

    for relayed in [background(relay, thread) for thread in range(8)]:
        relayed.result(SOON)


def test_a_forked_child_has_its_own_connection_and_ends_nothing_of_its_parents(
    proxy, program, space
):
    space.out("held")
    source = """
with space.lock("door", ttl=1000), space.transaction(lease=1000) as tx:
    tx.take("held")
    child = os.fork()
    if child == 0:
        space.out("child")
        sys.exit()
    assert os.waitpid(child, 0)[1] == 0
    assert space.count("lock", ...) == 1
"""
    assert program(source, proxy.address).wait(SOON) == 0
    assert [match.tuple for match in space.all(..., state="any")] == [("child",)]
    assert len(proxy.connections) >= 2


def test_a_forked_child_gives_no_task_to_its_parents_threads(program):
    source = f"""
space.eval(lambda: "parent")
child = os.fork()
if child == 0:
    signal.alarm({SOON // 2})
    space.eval(lambda: "child")
    sys.exit()
sys.exit(os.waitpid(child, 0)[1] != 0)
"""
    assert program(source).wait(SOON) == 0


def test_a_child_does_not_keep_its_dead_parents_take_waiting(program, space):
    parent = program(f"""
import threading
threading.Thread(target=space.take, args=["a"], daemon=True).start()
space.take("fork")
if os.fork() == 0:
    space.out("child", os.getpid())
    time.sleep({2 * SOON})
os._exit(0)
""")
    until(lambda: space.describe().waiters == 2)
    space.out("fork")
    _, child = space.take("child", int, timeout=SOON)
    try:
        parent.wait(SOON)
        until(lambda: space.describe().waiters == 0)
    finally:
        os.kill(child, signal.SIGKILL)


def test_ctrl_c_just_too_late_loses_no_tuple(proxy, program, space):
    proxy.rule = lambda request: Fault.HOLD_REPLY if len(proxy.requests) == 1 else None
    space.out("a", b"\0", 1.0)
    taker = program(
        "try: space.take('a', ...)\nexcept KeyboardInterrupt: sys.exit(7)", proxy.address
    )
    assert proxy.held.wait(SOON)
    taker.send_signal(signal.SIGINT)
    assert taker.wait(SOON) == 7
    assert [repr(match.tuple) for match in space.all(...)] == [repr(("a", b"\0", 1.0))]


def cancel(proxy, space, call, when):
    """Runs call on the space with asyncio, and cancels it once when() holds."""

    async def main():
        async with tsd.aio.connect(proxy.address, discover=False) as client:
            task = asyncio.create_task(call(client.space(space.name)))
            await meanwhile(when)
            task.cancel()
            with pytest.raises(asyncio.CancelledError) as cancelled:
                await task
            return getattr(cancelled.value, "__notes__", [])

    return asyncio.run(main())


def test_a_cancelled_take_that_is_still_on_its_way_can_never_happen(proxy, node, space):
    proxy.rule = first("in", Fault.IGNORE)
    assert not cancel(proxy, space, lambda same: same.take("a"), lambda: proxy.sent("in"))
    space.out("a")
    with socket.create_connection(tuple(node.rsplit(":", 1))) as connection:
        connection.sendall(proxy.sent("in")[0].raw)
        assert b" 422 " in connection.recv(100)
    assert space.count("a") == 1


def test_a_take_cancelled_just_too_late_is_put_back(proxy, space):
    space.out("a")
    proxy.rule = first("in", Fault.HOLD_REPLY)
    cancel(proxy, space, lambda same: same.take("a"), proxy.held.is_set)
    assert space.count("a") == 1


def test_a_transactions_take_cancelled_just_too_late_is_given_back(proxy, space):
    tuple_id = space.out("a")
    proxy.rule = first("in", Fault.HOLD_REPLY)
    cancel(proxy, space, lambda same: same.transaction(lease=1000).take("a"), proxy.held.is_set)
    assert list(space.all("a")) == [tsd.Match(tuple_id, ("a",), attempts=0)]


def test_a_transaction_cannot_commit_a_take_that_nobody_saw(proxy, space):
    async def careless(same):
        tx = same.transaction()
        await tx.take("a", timeout=0)
        try:
            await tx.take("b")
        finally:
            with pytest.raises(tsd.TransactionEnded):
                await tx.commit()

    space.out_many([("a",), ("b",)])
    proxy.rule = first("in", Fault.HOLD_REPLY)
    cancel(proxy, space, careless, proxy.held.is_set)
    assert space.count(...) == 2


def test_a_write_cancelled_too_late_says_so(proxy, space):
    proxy.rule = first("out", Fault.HOLD_REPLY)
    notes = cancel(proxy, space, lambda same: same.out("a"), proxy.held.is_set)
    assert notes == ["tsd: the interrupted call had already taken effect"]


@pytest.mark.parametrize("waits_in", ["out", "watch"])
def test_a_cancelled_contender_leaves_the_line(proxy, space, waits_in):
    proxy.rule = first(waits_in, Fault.HOLD_REPLY)
    with space.lock("door"):
        cancel(proxy, space, lambda same: same.lock("door").acquire(), proxy.held.is_set)
        assert space.count("lock", ...) == 1


def test_takes_that_race_with_their_cancellation_lose_and_repeat_nothing(node, space):
    async def main():
        async with tsd.aio.connect(node) as client:
            same = client.space(space.name)

            async def race(n):
                put = asyncio.create_task(same.out(n))
                taken = None
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(n * 0.002):
                        taken = await same.take(n)
                await put
                return taken

            return [taken for taken in await asyncio.gather(*map(race, range(40))) if taken]

    taken = asyncio.run(main())
    assert sorted(taken + [match.tuple for match in space.all(int)]) == [(n,) for n in range(40)]

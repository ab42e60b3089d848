"""Transactions, locks and watches, which last longer than one request."""

import asyncio

import pytest

import tsd
from waiting import SOON, background, meanwhile, until


def test_a_transaction_outlasts_its_lease_and_hears_of_its_end(proxy, proxied, space):
    tuple_id = space.out("a")
    tx = proxied.transaction(lease=2)
    tx.take("a")
    until(lambda: len(proxy.sent("renew")) > 3)
    assert not tx.ended
    space.cancel(tuple_id, force=True)
    assert tx.wait_ended(SOON)


def test_a_lock_is_lost_by_its_own_clock_when_no_node_answers(proxy, proxied):
    lock = proxied.lock("door", ttl=1)
    lock.__enter__()
    proxy.close()
    assert lock.wait_lost(SOON)
    with pytest.raises(tsd.LockLost):
        lock.__exit__(None)


def test_a_contender_whose_place_is_gone_takes_another(space):
    with space.lock("door") as holder:
        contender = space.lock("door", ttl=2)
        acquired = background(contender.acquire)
        until(lambda: space.count("lock", ...) == 2)
        place = next(space.all("lock", ..., after=holder.token)).id
        space.cancel(place)
    assert acquired.result(SOON)
    assert contender.token > place


def test_a_watch_resumes_among_the_existing_tuples_and_after_them(proxy, proxied, space):
    space.out_many(("n", n, "x" * 1000) for n in range(1500))
    seen = []
    with proxied.watch("n", ..., start="existing") as watch:
        for n in range(1503):
            if n in (1, 700, 1500):
                proxy.cut()
                space.out("n", space.count(...), "")
            seen.append(watch.next(SOON).tuple[1])
        assert watch.next(0.01) is None
    assert seen == list(range(1503))
    assert len(proxy.sent("watch")) > 1


def test_closing_a_watch_ends_the_loop_over_it(proxy, proxied):
    watch = proxied.watch("never")
    events = background(list, watch)
    until(lambda: proxy.sent("healthz"))
    watch.close()
    assert events.result(SOON) == []


def test_a_watch_that_is_dropped_or_outlives_its_client_hangs_up(proxy, space):
    def connected():
        return sum(connection.fileno() >= 0 for connection in proxy.connections)

    async def main():
        async with tsd.aio.connect(proxy.address, discover=False) as client:
            kept = await client.space(space.name).watch("a")
            await client.space(space.name).watch("a")
            await meanwhile(lambda: connected() == 1)
        await meanwhile(lambda: connected() == 0)
        with pytest.raises(tsd.Closed):
            await kept.next()

    asyncio.run(main())

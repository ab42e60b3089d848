"""Single calls: their arguments, and what they do when nodes fail."""

import asyncio
import datetime
import math
import socket

import pytest

import tsd
from proxy import Fault, answer, first, refusal
from tsd import _call
from tsd._http import Frames, Response
from waiting import SOON, background, meanwhile, until

endless = []
endless.append(endless)


@pytest.mark.parametrize(
    "field",
    [2**63, math.nan, "\udcff", {1: 2}, {3}, int, tsd.ANY, datetime.date.min, endless],
    ids=lambda field: type(field).__name__,
)
def test_a_bad_field_is_refused_before_anything_is_sent(proxy, proxied, field):
    with pytest.raises(tsd.Invalid):
        proxied.out("a", field)
    assert not proxy.sent("out")


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda space: space.out("a", ttl=0), "ttl must be"),
        (lambda space: space.out("a", delay="5s"), "delay must be"),
        (lambda space: space.out_many(["ab"]), "one or more fields"),
        (lambda space: space.take("a", list[int]), "cannot hold"),
        (lambda space: space.take("a", timeout=math.nan), "timeout must be"),
        (lambda space: space.work("job", print), "one or more fields"),
        (lambda space: space.work(("job",), print, parallel=0), "parallel must be"),
        (lambda space: space.work(("job",), print, backoff=(2, 1)), "backoff is"),
        (lambda _: tsd.connect(""), "at least one node"),
        (lambda _: tsd.connect("127.0.0.1:port"), "not an address"),
        (lambda _: tsd.connect("127.0.0.1:1", token="a\r\nb"), "line break"),
    ],
)
def test_a_mistaken_argument_is_named(space, mistake, message):
    with pytest.raises(tsd.Invalid, match=message):
        mistake(space)


@pytest.mark.parametrize("name", [".", "..", "/", "a/b?c#d", "é %2F\r\n"])
def test_any_name_is_a_space(client, name):
    client.space(name).out("name", name)
    assert name in [space.name for space in client.spaces()]
    assert client.space(name).take(..., timeout=0) == ("name", name)


def test_eval_runs_its_functions_side_by_side_and_adds_nothing_if_one_fails(space):
    space.eval("pair", lambda: space.take("ball", timeout=SOON), lambda: space.out("ball") > 0)
    assert space.take(..., timeout=0) == ("pair", ["ball"], True)
    with pytest.raises(ZeroDivisionError):
        space.eval("pair", lambda: 1, lambda: 1 / 0)
    assert space.count(...) == 0


def test_all_reads_every_page_of_one_instant(space):
    space.out_many(("n", n) for n in range(2500))
    matches = space.all("n", int)
    assert next(matches).tuple == ("n", 0)
    space.take("n", 2499)
    assert [match.tuple[1] for match in matches] == list(range(1, 2500))


def test_calls_share_one_connection(proxy, proxied):
    for n in range(10):
        proxied.out(n)
        assert proxied.take(int) == (n,)
    assert len(proxy.connections) == 1


def test_every_call_takes_effect_once_though_its_first_reply_is_lost(proxy, proxied, space):
    proxy.rule = lambda request: (
        None if request.key in [r.key for r in proxy.requests] else Fault.LOSE_REPLY
    )
    proxied.out_many([("a", 1), ("a", 2), ("a", 3)])
    assert proxied.take("a", int) == ("a", 1)
    with proxied.transaction() as tx:
        assert tx.take("a", int) == ("a", 2)
        tx.out("b", ttl=1000)
        tx.out("c")
    assert [match.tuple for match in space.all(..., state="any")] == [("a", 3), ("b",), ("c",)]
    assert len(proxy.sent("commit")) == 2


def test_a_hung_node_is_left_and_the_take_that_it_swallowed_is_returned(proxy, node, space):
    with tsd.connect([proxy.address, node]) as client:
        proxy.rule = lambda request: Fault.HOLD_REPLY
        space.out_many([("a", 1), ("a", 2)])
        assert background(client.space(space.name).take, "a", int).result(SOON) == ("a", 1)
    assert space.count("a", int) == 1


def test_a_long_wait_on_a_healthy_node_keeps_its_place(proxy, proxied, space):
    taken = background(proxied.take, "a")
    until(lambda: len(proxy.sent("healthz")) >= 2)
    space.out("a")
    assert taken.result(SOON) == ("a",)
    assert len(proxy.sent("in")) == 1


def test_the_other_members_are_learned(proxy, space):
    with tsd.connect(proxy.address) as client:
        proxy.close()
        assert client.space(space.name).out("a")


def test_membership_reports_each_change_and_no_stale_view(proxy, node):
    def status(epoch, view, **states):
        nodes = [{"id": name, "addr": node, "state": state} for name, state in states.items()]
        return answer(200, {"epoch": epoch, "view": view, "nodes": nodes, "history": []})

    def next_change(*replies):
        script = iter(replies)
        proxy.rule = lambda request: next(script) if request.verb == "status" else None
        change = background(next, changes).result(SOON)
        return [m.id for m in change.added], [m.id for m in change.deleted]

    with tsd.connect(proxy.address, discover=False) as client:
        changes = client.membership()
        [real] = next(changes).members
        assert real.addr == node
        assert next_change(status(2, 9, a="live", b="live")) == (["a", "b"], [real.id])
        assert next_change(status(2, 8, a="live"), status(3, 1, a="down", b="live")) == ([], ["a"])
    assert list(changes) == []


def test_a_timeout_does_not_start_again_on_the_next_node(proxy, proxied, space, monkeypatch):
    clock = _call.now
    taken = background(proxied.take, "a", timeout=1000)
    until(lambda: space.describe().waiters == 1)
    monkeypatch.setattr(_call, "_KEY_LIFE", math.inf)
    for module in ("_call", "_cluster", "_routes"):
        monkeypatch.setattr(f"tsd.{module}.now", lambda: clock() + 1001)
    proxy.cut()
    assert taken.result(SOON) is None
    assert space.describe().waiters == 0


def test_a_write_is_not_sent_again_once_its_answer_may_be_forgotten(proxy, proxied, monkeypatch):
    monkeypatch.setattr(_call, "_KEY_LIFE", 0)
    proxy.rule = first("out", Fault.LOSE_REPLY)
    with pytest.raises(tsd.UnknownOutcome):
        proxied.out("a")
    assert len(proxy.sent("out")) == 1


@pytest.mark.parametrize(
    ("faults", "error"),
    [
        ([refusal(503, "unavailable")], tsd.Unavailable),
        ([refusal(421, "wrong_cluster")], tsd.Unavailable),
        ([Fault.LOSE_REPLY, refusal(421, "wrong_cluster")], tsd.UnknownOutcome),
        ([Fault.LOSE_REPLY], tsd.UnknownOutcome),
        ([Fault.LOSE_REPLY, refusal(503, "unavailable")], tsd.UnknownOutcome),
        ([Fault.LOSE_REPLY, refusal(401, "unauthenticated")], tsd.UnknownOutcome),
        ([b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n"], tsd.UnknownOutcome),
    ],
)
def test_an_error_says_whether_the_write_may_have_happened(proxy, space, faults, error):
    with tsd.connect(proxy.address, discover=False) as client:
        proxy.rule = lambda _: faults[min(len(proxy.sent("out")), len(faults) - 1)]
        client._core._cluster.patience = 1
        with pytest.raises(error):
            client.space(space.name).out("a")


def test_a_plain_take_goes_on_when_the_node_has_no_room_for_its_answer(proxy, proxied, space):
    proxy.rule = first("in", refusal(429, "limit"))
    space.out("a")
    assert proxied.take("a") == ("a",)
    assert space.count(..., state="any") == 0


def test_connecting_to_nothing_names_the_address():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        with pytest.raises(tsd.Unavailable, match=address):
            tsd.connect(address, patience=0.1)


def test_a_response_is_read_the_same_wherever_it_is_cut():
    raw = (
        b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
        b"1e;note\r\nid: 4\nevent: position\ndata: 4\n\r\n"
        b"1b\r\n\nid: 5\nevent: out\ndata: 1\n\n\r\n0\r\n\r\n"
    )
    for cut in range(1, len(raw)):
        response, frames = Response(), Frames()
        for piece in (raw[:cut], raw[cut:]):
            assert not response.complete
            response.feed(piece)
            frames.consume(response.body)
        assert response.reusable
        assert [(frame.id, frame.data) for frame in frames.ready] == [("4", b"4"), ("5", b"1")]


def test_a_burst_of_tasks_shares_a_bounded_number_of_connections(proxy, space):
    async def main():
        async with tsd.aio.connect(proxy.address, discover=False) as client:
            same = client.space(space.name)
            return await asyncio.gather(*(same.out(n) for n in range(300)))

    assert len(set(asyncio.run(main()))) == 300
    assert len(proxy.connections) <= 128


def test_a_burst_holds_up_no_renewal_and_shares_one_patience(proxy, space, monkeypatch):
    async def main():
        async with tsd.aio.connect(proxy.address, discover=False, patience=1000) as client:
            same = client.space(space.name)
            proxy.rule = lambda request: Fault.IGNORE if request.verb == "count" else None
            await same.transaction(lease=3).take("held")
            burst = asyncio.gather(*(same.count(n) for n in range(300)), return_exceptions=True)
            await meanwhile(lambda: proxy.sent("count"))
            renewals = len(proxy.sent("renew"))
            await meanwhile(lambda: len(proxy.sent("renew")) > renewals)
            monkeypatch.setattr(_call, "now", lambda: clock() + 1001)
            proxy.cut()
            assert {type(error) for error in await burst} == {tsd.Unavailable}
            monkeypatch.undo()

    clock = _call.now
    space.out("held")
    asyncio.run(main())
    assert len({request.raw for request in proxy.sent("count")}) <= 64

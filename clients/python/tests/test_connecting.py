"""Which cluster a client accepts, and where its token goes.

TEST_OTHER_NODE is a node of a second cluster.
"""

import asyncio
import os
import socket

import pytest

import tsd
from proxy import Fault, Proxy, answer, first, refusal
from tsd._cluster import Node
from waiting import SOON, background


@pytest.fixture
def other(node):
    if "TEST_OTHER_NODE" not in os.environ:
        pytest.skip("TEST_OTHER_NODE does not name a node of a second cluster")
    return os.environ["TEST_OTHER_NODE"]


@pytest.fixture(params=["blocking", "asyncio"])
def status_at(request):
    """Connects in one of the two forms, and returns the status."""

    def blocking(addresses, **options):
        with tsd.connect(addresses, **options) as client:
            return client.status()

    async def asynchronous(addresses, **options):
        async with tsd.aio.connect(addresses, **options) as client:
            return await client.status()

    if request.param == "blocking":
        return blocking
    return lambda addresses, **options: asyncio.run(asynchronous(addresses, **options))


def version_2(binary):
    nodes = [{"addr": "127.0.0.1:1", "version": binary}]
    return answer(200, {"cluster": "c", "cluster_version": 2, "nodes": nodes})


def in_no_cluster(_request):
    return answer(200, {"cluster": "", "cluster_version": 0, "nodes": []})


def beyond_loopback(proxy):
    """Returns an address that is not loopback by its looks, and still leads only to the proxy."""
    return proxy.address.replace("127.0.0.1", "0.0.0.0")


def test_an_old_cluster_is_refused_at_once(proxy, status_at):
    proxy.rule = lambda _: version_2(binary=2)
    with pytest.raises(tsd.Unsupported, match="upgrade the servers first"):
        status_at(proxy.address, discover=False)
    assert len(proxy.requests) == 1


def test_a_cluster_that_is_about_to_raise_its_version_is_waited_for(proxy, status_at):
    proxy.rule = lambda _: version_2(binary=3) if len(proxy.requests) < 3 else None
    assert status_at(proxy.address, discover=False)["cluster_version"] >= 3


def test_a_cluster_that_stays_half_upgraded_is_refused(proxy, status_at):
    proxy.rule = lambda _: version_2(binary=3)
    with pytest.raises(tsd.Unsupported, match="upgrade the servers first"):
        status_at(proxy.address, discover=False, patience=1)


@pytest.mark.parametrize("verb", ["inp", "commit", "count"])
def test_a_worker_stops_when_a_call_is_unsupported(proxy, proxied, space, verb):
    space.out("job")
    proxy.rule = first(verb, refusal(501, "unsupported"))
    worker = background(proxied.work, ("job",), id, drain=True)
    assert isinstance(worker.exception(SOON), tsd.Unsupported)


def test_the_addresses_of_two_clusters_are_refused(node, other, status_at):
    with pytest.raises(tsd.Invalid) as refused:
        status_at([node, other])
    for name in (node, other, status_at(node)["cluster"], status_at(other)["cluster"]):
        assert name in str(refused.value)


def test_addresses_that_are_dead_hung_or_in_no_cluster_do_not_count(node, status_at):
    with Proxy(node) as new, Proxy(node) as hung, Proxy(node) as alias, socket.socket() as dead:
        new.rule = in_no_cluster
        hung.rule = lambda _: Fault.IGNORE
        dead.bind(("127.0.0.1", 0))
        others = [hung.address, alias.address, f"127.0.0.1:{dead.getsockname()[1]}"]
        assert status_at([new.address, node, *others])["cluster"] == status_at(node)["cluster"]


def test_a_node_that_stays_in_no_cluster_is_named(proxy):
    proxy.rule = in_no_cluster
    with pytest.raises(tsd.Unavailable, match="in no cluster yet"):
        tsd.connect(proxy.address, patience=1)


def test_a_lock_is_not_had_twice_when_an_address_passes_to_another_cluster(
    proxy, node, other, space
):
    with space.lock("door"), tsd.connect([proxy.address, node]) as client:
        proxy.lead_to(other)
        assert not client.space(space.name).lock("door", timeout=0).acquire()


def test_the_other_cluster_is_named_when_no_node_is_left(proxy, node, other):
    with Proxy(node) as last, tsd.connect([proxy.address, last.address], discover=False) as client:
        proxy.lead_to(other)
        last.rule = lambda _: Fault.IGNORE
        client._core._cluster.patience = 2
        with pytest.raises(tsd.Unavailable, match=f"{proxy.address}: .* not in the cluster"):
            client.space("a").count("a")


def test_the_status_of_another_cluster_is_passed_over(proxy, node, other, status_at):
    foreign = status_at(other)
    with tsd.connect(proxy.address) as client:
        proxy.rule = lambda _: answer(200, foreign)
        assert client.status()["addr"] == node


def test_a_token_goes_beyond_loopback_in_the_clear_only_if_that_is_allowed(proxy, status_at):
    with pytest.raises(tsd.Invalid, match=r"tls=.*insecure=True"):
        status_at([proxy.address, beyond_loopback(proxy)], token="secret")
    assert not proxy.connections
    assert status_at(beyond_loopback(proxy))
    assert status_at(beyond_loopback(proxy), token="secret", insecure=True)
    assert b"Bearer secret" in proxy.requests[-1].raw


def test_a_token_goes_neither_to_a_learned_address_nor_after_a_redirect(proxy, node, client):
    with Proxy(node) as member:
        address = beyond_loopback(member)
        status = {**client.status(), "nodes": [{"addr": address}]}
        proxy.rule = lambda _: answer(200, status)
        with tsd.connect(proxy.address, token="secret") as careful:
            moved = f"HTTP/1.1 307 So\r\nLocation: http://{address}/\r\nContent-Length: 0\r\n\r\n"
            proxy.rule = lambda _: moved.encode()
            with pytest.raises(tsd.Error, match="307"):
                careful.status()
            proxy.close()
            careful._core._cluster.patience = 0.5
            with pytest.raises(tsd.Unavailable, match=f"{address} in the clear"):
                careful.status()
        assert not member.connections


def test_loopback_is_told_by_the_address_alone():
    near = ["127.0.0.1", "127.200.0.9:1", "[::1]:1", "LocalHost"]
    far = ["0.0.0.0", "[::]", "128.0.0.1", "127.0.0.1.example", "localhost.example"]
    assert [address for address in near + far if Node(address).is_loopback] == near

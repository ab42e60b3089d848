"""TLS and tokens. TEST_KEYS is what "tsctl credentials" wrote for the node."""

import asyncio
import os
from pathlib import Path

import pytest

import tsd
from waiting import SOON, background, until


@pytest.fixture
def access(node):
    if "TEST_KEYS" not in os.environ:
        pytest.skip("TEST_KEYS does not name the node's credentials")
    keys = Path(os.environ["TEST_KEYS"])
    return {"tls": keys / "ca.pem", "token": (keys / "admin.token").read_text()}


def test_both_forms_use_tls_and_a_token(node, access):
    async def take():
        async with tsd.aio.connect(node, **access) as client:
            return await client.space("a").take(bytes, timeout=SOON)

    large = os.urandom(900_000)
    with tsd.connect(node, **access) as client:
        client.space("a").out_many([(large,)] * 8)
        assert client.space("a").take_many(bytes, max=7)[6].tuple == (large,)
        waiting = background(client.space("a").take, "never")
        assert asyncio.run(take()) == (large,)
        until(lambda: client.space("a").describe().waiters == 1)
    assert isinstance(waiting.exception(SOON), tsd.Closed)


def test_a_wrong_token_is_refused(node, access):
    with pytest.raises(tsd.Unauthenticated):
        tsd.connect(node, tls=access["tls"], token="wrong")


def test_an_unknown_authority_is_refused_without_waiting(node, access):
    connecting = background(tsd.connect, f"https://{node}", token=access["token"], patience=1000)
    with pytest.raises(tsd.Unavailable, match="CERTIFICATE_VERIFY_FAILED"):
        connecting.result(SOON)

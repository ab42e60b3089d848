"""The tests need a node at TEST_NODE, which "go test ./clients/python" starts."""

import os
import secrets
import subprocess
import sys
from pathlib import Path

import pytest

import tsd
from proxy import Proxy


@pytest.fixture(scope="session")
def node():
    if "TEST_NODE" not in os.environ:
        pytest.skip("TEST_NODE does not name a node; run go test ./clients/python")
    return os.environ["TEST_NODE"]


@pytest.fixture
def client(node):
    with tsd.connect(node) as client:
        yield client


@pytest.fixture
def space(client):
    return client.space(secrets.token_hex(8))


@pytest.fixture
def proxy(node):
    with Proxy(node) as proxy:
        yield proxy


@pytest.fixture
def proxied(proxy, space):
    """The same space, through the proxy."""
    with tsd.connect(proxy.address, discover=False) as client:
        yield client.space(space.name)


@pytest.fixture
def program(node, space):
    """Starts some source in a process of its own, where space is the test's space."""
    started = []

    def start(source, address=node):
        preamble = (
            "import os, signal, sys, time, tsd\n"
            "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
            "signal.signal(signal.SIGHUP, signal.SIG_DFL)\n"
            f"space = tsd.connect({address!r}, discover=False).space({space.name!r})\n"
        )
        environment = {**os.environ, "PYTHONPATH": str(Path(tsd.__file__).parent.parent)}
        started.append(subprocess.Popen([sys.executable, "-c", preamble + source], env=environment))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()

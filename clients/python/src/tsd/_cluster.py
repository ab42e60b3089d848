"""The nodes that a client knows, its connections to them, and which of them answer."""

import contextlib
import ipaddress
import logging
import math
import os
import ssl
import urllib.parse
from collections import deque
from collections.abc import Coroutine, Iterable, Sequence
from typing import Any

from ._errors import Closed, Invalid
from ._http import Response
from ._runtime import MAX_CONNECTIONS, Flag, Runtime, Stream, Task, notifying, now
from ._values import check_seconds

log = logging.getLogger("tsd")

TLS = bool | str | os.PathLike[str] | ssl.SSLContext

_DEFAULT_PORT = 7654
_CONNECT_TIMEOUT = 3.0
_WRITE_TIMEOUT = 5.0
# A call that waits for a match is as silent as a node that has hung. So after this
# much silence the node is asked for a sign of life, and has _PROBE_TIMEOUT to give it.
_SILENCE = 1.0
_PROBE_TIMEOUT = 2.0
_CLOSE_TIMEOUT = 15.0


class Node:
    def __init__(self, address: str) -> None:
        try:
            url = urllib.parse.urlsplit(address if "://" in address else f"//{address}")
            self.host = (url.hostname or "").encode("idna").decode()
            self.port = url.port or _DEFAULT_PORT
        except ValueError as error:
            raise Invalid(f"{address!r} is not an address: {error}") from None
        extras = url.path.strip("/") or url.query or url.username
        if not self.host or extras or url.scheme not in ("", "http", "https"):
            raise Invalid(f"{address!r} is not an address such as 127.0.0.1:7654")
        self.scheme = url.scheme
        self.address = (
            f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
        )
        self.idle: deque[Stream] = deque()
        self.heard = self.probed = self.found_hung = -math.inf

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"

    def close_idle(self) -> None:
        with contextlib.suppress(IndexError):
            while True:
                self.idle.pop().close()


class Cluster:
    """What the calls of one client share.

    Threads share it without a lock, which a fork could copy while it was held. Each
    change is one atomic step, and the worst that a race can cause is one more try.
    """

    def __init__(
        self,
        runtime: Runtime,
        addresses: str | Iterable[str],
        *,
        token: str | None,
        tls: TLS,
        insecure: bool,
        patience: float,
        discover: bool,
    ) -> None:
        listed = addresses.split(",") if isinstance(addresses, str) else addresses
        self._given = [Node(address.strip()) for address in listed if address.strip()]
        if not self._given:
            raise Invalid("give the address of at least one node, such as 127.0.0.1:7654")
        self.runtime = runtime
        self.patience = check_seconds("patience", patience)
        self.closed = Flag()
        self.name = ""
        """The cluster's ID. It is set once, while connecting."""
        self.withheld = ""
        """Why some member is not among the nodes, if one is not."""
        self.nodes = self._given
        self.current = self._given[0]
        self.discover = discover
        self.members_known_at = -math.inf
        self.served_at = -math.inf
        """When a call that took its turn last had its answer."""
        self._tls = _tls_context(tls or any(node.scheme == "https" for node in self._given))
        self._authorization = _authorization(token)
        self._loopback_only = bool(self._authorization) and not self._tls and insecure is not True
        self._tasks: dict[Task, int] = {}
        for node in self._given:
            self._check_token_may_go(node)

    def _check_token_may_go(self, node: Node) -> None:
        if self._loopback_only and not node.is_loopback:
            raise Invalid(
                f"the token would go to {node.address} in the clear; "
                "use TLS (tls= or an https:// address), or allow it with insecure=True"
            )

    def learn(self, addresses: Iterable[str]) -> None:
        """Adds the cluster's present members to the nodes that the user gave."""
        known = {node.address: node for node in self.nodes}
        nodes = {node.address: node for node in self._given}
        withheld = ""
        for address in addresses:
            try:
                node = known.get(address) or Node(address)
                self._check_token_may_go(node)
                nodes.setdefault(address, node)
            except Invalid as error:
                withheld = f"a member was not tried: {error}"
        self.withheld = withheld
        self.nodes = list(nodes.values())
        for gone in known.keys() - nodes.keys():
            known[gone].close_idle()

    def leave(self, node: Node) -> None:
        """Moves on to the next node, unless another call has already done so."""
        nodes = self.nodes
        if self.current is node:
            following = nodes.index(node) + 1 if node in nodes else 0
            self.current = nodes[following % len(nodes)]
            self.members_known_at = -math.inf
        node.close_idle()

    async def open(self, node: Node, until: float) -> "Exchange":
        """Returns an exchange on a kept connection, or else on a new one."""
        with contextlib.suppress(IndexError):
            while True:
                stream = node.idle.pop()
                if stream.is_idle():
                    return Exchange(self, node, stream)
                stream.close()
        timeout = _within(_CONNECT_TIMEOUT, until)
        stream = await self.runtime.connect(node.host, node.port, self._tls, timeout)
        return Exchange(self, node, stream)

    def keep(self, node: Node, stream: Stream) -> None:
        node.idle.append(stream)
        if self.closed.is_set or node not in self.nodes:
            node.close_idle()
        elif len(node.idle) > MAX_CONNECTIONS:
            with contextlib.suppress(IndexError):
                node.idle.popleft().close()

    def header(self, node: Node, path: str, body: bytes | None, key: str | None) -> bytes:
        lines = [f"{'GET' if body is None else 'POST'} {path} HTTP/1.1", f"Host: {node.address}"]
        if body is not None:
            lines += ["Content-Type: application/json", f"Content-Length: {len(body)}"]
        if self.name:
            lines.append(f"Tsd-Cluster: {self.name}")
        if key:
            lines.append(f"Idempotency-Key: {key}")
        return "\r\n".join([*lines, *self._authorization, "", ""]).encode()

    def spawn(self, coroutine: Coroutine[Any, Any, object]) -> Task:
        """Starts a task that ends soon after the client is closed, and that close waits for."""
        task = self.runtime.spawn(coroutine)
        self._tasks[task] = os.getpid()
        task.when_done(lambda _: self._tasks.pop(task, None))
        return task

    async def close(self) -> None:
        self.closed.set(Closed("the client is closed"))
        for node in self.nodes:
            node.close_idle()
        deadline = now() + _CLOSE_TIMEOUT
        for task, process in self._tasks.copy().items():
            if process == os.getpid():  # A fork copies no threads.
                await self.runtime.wait([task.done], deadline - now())


class Exchange:
    """One request and its response. Its methods raise OSError if the node fails."""

    def __init__(self, cluster: Cluster, node: Node, stream: Stream) -> None:
        self.node = node
        self.response = Response()
        self.started = now()
        self._cluster = cluster
        self._stream = stream
        self._closed = False

    async def send(self, path: str, body: bytes | None, key: str | None, until: float) -> None:
        request = self._cluster.header(self.node, path, body, key) + (body or b"")
        # A node that refuses a request may hang up before it has read all of it. Its
        # reasons, or the failure, will come from the next read.
        with contextlib.suppress(ConnectionError):
            await self._stream.write(request, _within(_WRITE_TIMEOUT, until))

    async def receive(self, until: float, stop: Sequence[Flag]) -> None:
        """Waits a short while for more of the response. A stop flag breaks the connection."""
        if not await self._read(until, stop) and now() < until:
            await self._probe(until, stop)

    def close(self) -> None:
        if self._closed:
            return
        self._closed = True
        if self.response.reusable:
            self._cluster.keep(self.node, self._stream)
        else:
            self._stream.close()

    async def _read(self, until: float, stop: Sequence[Flag]) -> bool:
        with notifying(stop, self._stream.interrupt):
            data = await self._stream.read(_within(_SILENCE, until))
        if data is None:
            return False
        self.response.feed(data)
        self.node.heard = now()
        return True

    async def _probe(self, until: float, stop: Sequence[Flag]) -> None:
        """Raises if the node has hung. One probe serves all the calls that wait on it."""
        node = self.node
        if now() - max(node.heard, node.probed) >= _SILENCE:
            node.probed = now()
            verdict_at = node.probed + _PROBE_TIMEOUT
            answered = await self._ping(min(verdict_at, until), stop)
            if not answered and now() >= verdict_at:
                node.found_hung = now()
        if node.found_hung > max(self.started, node.heard):
            raise TimeoutError("it does not answer")

    async def _ping(self, until: float, stop: Sequence[Flag]) -> bool:
        # A node that refuses the connection may be stopping, and still about to answer.
        with contextlib.suppress(OSError):
            ping = await self._cluster.open(self.node, until)
            with contextlib.closing(ping):
                await ping.send("/healthz", None, None, until)
                while not ping.response.complete and now() < until:
                    await ping._read(until, stop)
            return ping.response.complete
        return False


def _within(timeout: float, until: float) -> float:
    return max(min(timeout, until - now()), 0.001)


def _tls_context(tls: TLS) -> ssl.SSLContext | None:
    if isinstance(tls, ssl.SSLContext):
        return tls
    if isinstance(tls, bool):
        return ssl.create_default_context() if tls else None
    try:
        return ssl.create_default_context(cafile=tls)
    except OSError as error:
        raise Invalid(f"tls: cannot read the authority in {os.fspath(tls)}: {error}") from None


def _authorization(token: str | None) -> list[str]:
    token = (token or "").strip()
    if not token.isprintable():
        raise Invalid("the token has a line break or another control character")
    return [f"Authorization: Bearer {token}"] if token else []

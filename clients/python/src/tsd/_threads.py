"""The runtime of the blocking form: sockets and threads."""

import contextlib
import contextvars
import inspect
import math
import os
import queue
import socket
import ssl
import threading
import weakref
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeVar, cast

from ._runtime import Flag, Stream, Task, any_set, notifying
from ._sockets import tune

T = TypeVar("T")

_CHUNK = 1 << 16


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine that awaits only this runtime, and so never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return cast(T, end.value)
    raise AssertionError("a blocking call was suspended")


class _SocketStream:
    def __init__(self, sock: socket.socket) -> None:
        self._socket = sock
        # Without this, interrupt could reach a descriptor that has been reused.
        self._closing = threading.RLock()
        _streams.add(self)

    async def read(self, timeout: float) -> bytes | None:
        self._socket.settimeout(timeout)
        try:
            return self._socket.recv(_CHUNK)
        except TimeoutError as error:
            if error.errno is not None:  # It was the system that gave the connection up.
                raise
            return None

    async def write(self, data: bytes, timeout: float) -> None:
        self._socket.settimeout(timeout)
        rest = memoryview(data)
        while rest:
            rest = rest[self._socket.send(rest[:_CHUNK]) :]

    def is_idle(self) -> bool:
        try:
            self._socket.settimeout(0)
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, BlockingIOError | ssl.SSLWantReadError)
        return False

    def interrupt(self) -> None:
        # SSLSocket.shutdown would drop the TLS state under the thread that is reading.
        with self._closing, contextlib.suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)

    def close(self) -> None:
        with self._closing:
            self.interrupt()
            self._socket.close()

    def disown(self) -> None:
        """Drops a child's copy of the socket, and leaves the parent's connection be."""
        self._closing = threading.RLock()
        self._socket.close()


_streams: weakref.WeakSet[_SocketStream] = weakref.WeakSet()


def _disown_streams() -> None:
    # A child that used these would read its parent's replies. One that merely kept
    # them would keep its parent's takes waiting after the parent had died.
    for stream in list(_streams):
        stream.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_streams)


class Threads:
    # Each call in progress has a thread, and the program bounds those.
    turns: contextlib.AbstractAsyncContextManager[None] = contextlib.nullcontext()

    async def connect(
        self, host: str, port: int, tls: ssl.SSLContext | None, timeout: float
    ) -> Stream:
        sock = socket.create_connection((host, port), timeout)
        try:
            tune(sock)
            return _SocketStream(tls.wrap_socket(sock, server_hostname=host) if tls else sock)
        except BaseException:
            sock.close()
            raise

    async def wait(self, flags: Sequence[Flag], timeout: float = math.inf) -> bool:
        # Unlike an Event, this queue may be written to by a signal handler.
        woken: queue.SimpleQueue[None] = queue.SimpleQueue()
        with notifying(flags, lambda: woken.put(None)), contextlib.suppress(queue.Empty):
            woken.get(timeout=None if timeout > threading.TIMEOUT_MAX else max(timeout, 0))
        return any_set(flags)

    def spawn(self, coroutine: Coroutine[Any, Any, object]) -> Task:
        task = Task()

        def main() -> None:
            try:
                task.result = run(coroutine)
            except BaseException as error:
                task.error = error
            task.done.set()

        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(main,), name="tsd", daemon=True).start()
        return task

    async def invoke(self, function: Callable[..., object], *arguments: object) -> object:
        result = function(*arguments)
        if inspect.iscoroutine(result):
            result.close()
            raise TypeError("an async function needs the client of tsd.aio")
        return result

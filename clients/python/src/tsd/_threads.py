"""The runtime of the blocking form: sockets and threads."""

import contextlib
import contextvars
import inspect
import math
import os
import queue
import selectors
import socket
import ssl
import threading
import weakref
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, TypeVar, cast

from ._runtime import Flag, Stream, Task, any_set, notifying, now
from ._sockets import tune

T = TypeVar("T")

_CHUNK = 1 << 16
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)
# Neither of these has a descriptor of its own to open and close.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)
# How long a thread waits for another task before it ends.
_LINGER = 1.0


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Runs a coroutine that awaits only this runtime, and so never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as end:
        return cast(T, end.value)
    raise AssertionError("a blocking call was suspended")


class _SocketStream:
    """Keeps its socket non-blocking.

    A socket with a timeout makes two more system calls for each read or write, and at
    each of them the interpreter may switch threads.
    """

    def __init__(self, sock: socket.socket) -> None:
        sock.setblocking(False)
        self._socket = sock
        # Without this, interrupt could reach a descriptor that has been reused.
        self._closing = threading.RLock()
        _streams.add(self)

    async def read(self, timeout: float) -> bytes | None:
        deadline = now() + timeout
        # TLS may hold bytes that the system no longer does.
        buffered = isinstance(self._socket, ssl.SSLSocket) and self._socket.pending()
        while buffered or self._is_ready(selectors.EVENT_READ, deadline - now()):
            with contextlib.suppress(*_WOULD_BLOCK):
                return self._socket.recv(_CHUNK)
            buffered = False
        return None

    async def write(self, data: bytes, timeout: float) -> None:
        rest = memoryview(data)
        while rest:
            try:
                rest = rest[self._socket.send(rest[:_CHUNK]) :]
            except _WOULD_BLOCK:
                if not self._is_ready(selectors.EVENT_WRITE, timeout):
                    raise TimeoutError("it accepts nothing") from None

    def is_idle(self) -> bool:
        try:
            self._socket.recv(1)
        except OSError as error:
            return isinstance(error, _WOULD_BLOCK)
        return False

    def _is_ready(self, event: int, timeout: float) -> bool:
        selector = _Selector()
        try:
            selector.register(self._socket, event)
        except ValueError:
            raise ConnectionError("the connection was closed") from None
        return bool(selector.select(timeout))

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


# The inboxes of the threads that have no task, latest last. Whoever removes one owns it.
_idle: dict[queue.SimpleQueue[Callable[[], Flag]], bool] = {}


def _serve(work: Callable[[], Flag]) -> None:
    """Runs tasks, since to start a thread for each costs more than most of them do."""
    inbox: queue.SimpleQueue[Callable[[], Flag]] = queue.SimpleQueue()
    while True:
        done = work()
        _idle[inbox] = True
        done.set()
        try:
            work = inbox.get(timeout=_LINGER)
        except queue.Empty:
            if _idle.pop(inbox, False):
                return
            work = inbox.get()


def _after_fork() -> None:
    _idle.clear()
    # A child that used these would read its parent's replies. One that merely kept
    # them would keep its parent's takes waiting after the parent had died.
    for stream in list(_streams):
        stream.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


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
        context = contextvars.copy_context()

        def work() -> Flag:
            try:
                task.result = context.run(run, coroutine)
            except BaseException as error:
                task.error = error
            return task.done

        try:
            inbox, _ = _idle.popitem()
        except KeyError:
            threading.Thread(target=_serve, args=(work,), name="tsd", daemon=True).start()
        else:
            inbox.put(work)
        return task

    async def invoke(self, function: Callable[..., object], *arguments: object) -> object:
        result = function(*arguments)
        if inspect.iscoroutine(result):
            result.close()
            raise TypeError("an async function needs the client of tsd.aio")
        return result

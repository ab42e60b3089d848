"""The runtime of the asyncio form."""

import asyncio
import inspect
import math
import ssl
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, cast

from ._runtime import MAX_CONNECTIONS, Flag, Stream, Task, any_set, notifying
from ._sockets import hang_up, tune

# A watch that nobody reads stops receiving at this many bytes.
_HIGH_WATER = 1 << 18


async def _sleep(woken: asyncio.Future[None], timeout: float) -> None:
    # A timer that sets the future cancels nothing, so it cannot swallow the
    # cancellation of the task, as asyncio.wait_for can.
    timer = None if timeout == math.inf else woken.get_loop().call_later(timeout, _wake, woken)
    try:
        await woken
    finally:
        if timer:
            timer.cancel()


def _wake(woken: asyncio.Future[None] | None) -> None:
    if woken is not None and not woken.done():
        woken.set_result(None)


class _TransportStream(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self) -> None:
        self._received = bytearray()
        self._ended = False
        self._reader: asyncio.Future[None] | None = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._socket = transport.get_extra_info("socket")

    def data_received(self, data: bytes) -> None:
        self._received += data
        if len(self._received) >= _HIGH_WATER:
            self._transport.pause_reading()
        _wake(self._reader)

    def connection_lost(self, exc: Exception | None) -> None:
        self._ended = True
        _wake(self._reader)

    async def read(self, timeout: float) -> bytes | None:
        if self.is_idle():
            self._reader = asyncio.get_running_loop().create_future()
            await _sleep(self._reader, timeout)
        if self.is_idle():
            return None
        data = bytes(self._received)
        self._received.clear()
        if len(data) >= _HIGH_WATER and not self._ended:
            self._transport.resume_reading()
        return data

    async def write(self, data: bytes, timeout: float) -> None:
        if self._ended:
            raise ConnectionError("the connection was closed")
        self._transport.write(data)

    def is_idle(self) -> bool:
        return not self._received and not self._ended

    def tune(self) -> None:
        if not self._ended:
            tune(self._socket)

    def interrupt(self) -> None:
        self.close()

    def close(self) -> None:
        if not self._ended:
            self._ended = True
            hang_up(self._socket)
            self._transport.abort()


class _LoopTask(Task):
    def __init__(self, coroutine: Coroutine[Any, Any, object]) -> None:
        super().__init__()
        self._coroutine = coroutine
        self._task = asyncio.create_task(self._main(), name="tsd")
        self._task.add_done_callback(self._finish)
        _running.add(self._task)

    async def _main(self) -> None:
        try:
            self.result = await self._coroutine
        except (Exception, SystemExit) as error:  # A handler's sys.exit must not stop the loop.
            self.error = error

    def _finish(self, task: asyncio.Task[None]) -> None:
        _running.discard(task)
        self._coroutine.close()  # It may have been cancelled before it began.
        try:
            task.result()
        except BaseException as error:
            self.error = error
        self.done.set()

    def cancel(self) -> None:
        self._task.cancel()


# An event loop refers to its tasks only weakly.
_running: set[asyncio.Task[None]] = set()


class EventLoop:
    def __init__(self) -> None:
        self.turns: AbstractAsyncContextManager[None] = asyncio.Semaphore(MAX_CONNECTIONS)

    async def connect(
        self, host: str, port: int, tls: ssl.SSLContext | None, timeout: float
    ) -> Stream:
        loop = asyncio.get_running_loop()
        async with asyncio.timeout(timeout):
            _, stream = await loop.create_connection(_TransportStream, host, port, ssl=tls)
        stream.tune()
        return stream

    async def wait(self, flags: Sequence[Flag], timeout: float = math.inf) -> bool:
        loop = asyncio.get_running_loop()
        woken: asyncio.Future[None] = loop.create_future()
        if not any_set(flags):
            with notifying(flags, lambda: loop.call_soon_threadsafe(_wake, woken)):
                await _sleep(woken, timeout)
        return any_set(flags)

    def spawn(self, coroutine: Coroutine[Any, Any, object]) -> Task:
        return _LoopTask(coroutine)

    async def invoke(self, function: Callable[..., object], *arguments: object) -> object:
        result = function(*arguments)
        return await result if inspect.isawaitable(result) else result

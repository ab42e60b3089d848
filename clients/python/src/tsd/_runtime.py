"""All that the core needs of the outside world.

The core is written once, as coroutines that do no I/O of their own and await only
a Runtime. The runtime for asyncio suspends them. The one for threads blocks
instead, so that a coroutine runs to its end the first time that it is resumed.
"""

import contextlib
import copy
import ssl
import sys
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from typing import Any, Protocol

from ._errors import Error

MAX_CONNECTIONS = 64
"""How many connections to a node are kept, and shared by the calls that do not wait."""

# Leases run on while this machine is suspended. On Linux and macOS, time.monotonic does not.
_CLOCK: int | None = getattr(
    time, "CLOCK_MONOTONIC_RAW" if sys.platform == "darwin" else "CLOCK_BOOTTIME", None
)
# The longest that wait_until goes without a look at the clock.
_GLANCE = 0.25


def now() -> float:
    return time.monotonic() if _CLOCK is None else time.clock_gettime(_CLOCK)


class Flag:
    """Something that happens once.

    It takes no lock, so it can be set from any thread, and from a signal handler.
    """

    def __init__(self) -> None:
        self.is_set = False
        self.reason: Error | None = None
        self.callbacks: dict[object, Callable[[], object]] = {}

    def set(self, reason: Error | None = None) -> None:
        """Sets the flag. The calls that it stops raise the first reason given."""
        if self.is_set:
            return
        self.reason = reason
        self.is_set = True
        callbacks = self.callbacks.copy()
        self.callbacks.clear()
        for callback in callbacks.values():
            callback()


def check(flags: Sequence[Flag]) -> None:
    """Raises the reason of the first flag that has one."""
    for flag in flags:
        if flag.reason is not None:
            raise copy.copy(flag.reason)


def any_set(flags: Sequence[Flag]) -> bool:
    return any(flag.is_set for flag in flags)


@contextlib.contextmanager
def notifying(flags: Sequence[Flag], callback: Callable[[], object]) -> Iterator[None]:
    """Calls back, perhaps more than once, if any flag is set before the block ends."""
    key = object()
    try:
        for flag in flags:
            flag.callbacks[key] = callback
        if any_set(flags):
            callback()
        yield
    finally:
        for flag in flags:
            flag.callbacks.pop(key, None)


class Task:
    """A coroutine that runs beside its caller."""

    def __init__(self) -> None:
        self.done = Flag()
        self.result: object = None
        self.error: BaseException | None = None

    def when_done(self, callback: Callable[["Task"], object]) -> None:
        """Calls back, perhaps twice, once the task is done."""
        self.done.callbacks[callback] = lambda: callback(self)
        if self.done.is_set:
            callback(self)

    def cancel(self) -> None:
        """Interrupts the coroutine, if the runtime can."""


class Stream(Protocol):
    """A connection. Its methods raise OSError when it is broken."""

    async def read(self, timeout: float) -> bytes | None:
        """Returns some bytes, no bytes at the end, or None after the timeout."""

    async def write(self, data: bytes, timeout: float) -> None:
        """Sends data, or queues it. The timeout is for a peer that accepts none."""

    def is_idle(self) -> bool:
        """Reports whether it is open and has nothing to read."""

    def interrupt(self) -> None:
        """Breaks the connection under whoever is using it."""

    def close(self) -> None:
        """Hangs up. It may be called again."""


class Runtime(Protocol):
    turns: contextlib.AbstractAsyncContextManager[None]
    """Bounds the calls in progress, so that a burst cannot use up the process's files."""

    async def connect(
        self, host: str, port: int, tls: ssl.SSLContext | None, timeout: float
    ) -> Stream: ...

    async def wait(self, flags: Sequence[Flag], timeout: float = ...) -> bool:
        """Waits until any of the flags is set, and returns False after the timeout."""

    def spawn(self, coroutine: Coroutine[Any, Any, object]) -> Task: ...

    async def invoke(self, function: Callable[..., object], *arguments: object) -> object:
        """Calls a function of the user's."""


async def wait_until(runtime: Runtime, flags: Sequence[Flag], instant: float) -> bool:
    """Is Runtime.wait for a time of a lease. A plain timeout stands still during a suspend."""
    while not await runtime.wait(flags, min(instant - now(), _GLANCE)):
        if now() >= instant:
            return False
    return True

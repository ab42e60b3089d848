"""Puts off a signal that would end the process, until the workers have given their jobs back.

Python lets only the main thread handle signals, so only its workers take part. With
asyncio there can be several, and the last to stop ends the process.
"""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

from ._runtime import Flag

_FATAL = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]

_workers: set[Flag] = set()
_received: list[int] = []


@contextlib.contextmanager
def deferring(signalled: Flag) -> Iterator[None]:
    """Sets the flag instead of dying, for each signal that the program does not handle."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    try:
        _workers.add(signalled)
        for number in _FATAL:
            if signal.getsignal(number) is signal.SIG_DFL:
                signal.signal(number, _defer)
        if _received:
            signalled.set()
        yield
    finally:
        _workers.discard(signalled)
        if not _workers:
            _restore()
            if _received:
                signal.raise_signal(_received.pop())


def _defer(number: int, _frame: object) -> None:
    _received[:] = [number]
    for signalled in _workers.copy():
        signalled.set()


def _restore() -> None:
    for number in _FATAL:
        if signal.getsignal(number) is _defer:
            signal.signal(number, signal.SIG_DFL)


def _forget_workers() -> None:
    # The child of a handler is no worker, and whoever terminates it expects it to end.
    _workers.clear()
    _received.clear()
    _restore()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_workers)

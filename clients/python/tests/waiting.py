"""Ways to wait for what should happen soon."""

import asyncio
import threading
import time
from concurrent.futures import Future

SOON = 60
"""Only a failing test waits this long."""


def until(condition):
    deadline = time.monotonic() + SOON
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)


async def meanwhile(condition):
    await asyncio.to_thread(until, condition)


def background(function, *args, **kwargs):
    """Returns a future. Unlike an executor's, its thread cannot keep a failed run alive."""
    future = Future()

    def run():
        try:
            future.set_result(function(*args, **kwargs))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future

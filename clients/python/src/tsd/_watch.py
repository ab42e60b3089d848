"""Watches that resume."""

import contextlib
import json
import math
import urllib.parse
import weakref
from collections.abc import Sequence
from typing import Self

from . import _errors as errors
from ._call import Call, Request
from ._cluster import Exchange
from ._http import Frames
from ._records import Event
from ._routes import Routes
from ._runtime import Flag, any_set, check, now
from ._values import check_timeout, decode_tuple, dumps

NOW = "now"
# A node sends the position at least every 15 seconds.
_MAX_SILENCE = 40.0
_RESUME_PAUSE = 0.05


class Watch:
    """Reads a space's events in order, with no gap or repeat, also across failures.

    Iterate over it, or call next, from one thread or task at a time. It holds a
    connection, so close it, or use it as a context manager.
    """

    def __init__(
        self, routes: Routes, template: list[object], start: str, stop: Sequence[Flag] = ()
    ) -> None:
        self._routes = routes
        self._template = template
        self._position = start
        self._closed = Flag()
        self._stop = [*stop, self._closed, routes.cluster.closed]
        self._exchange: Exchange | None = None
        self._frames = Frames()
        self._heard = now()
        self._reading = False
        # The client closes a watch that is still in use, and does not keep one that is not.
        self._key = object()
        hang_up = weakref.WeakMethod(self._hang_up)
        routes.cluster.closed.callbacks[self._key] = lambda: (method := hang_up()) and method()

    def __del__(self) -> None:
        with contextlib.suppress(RuntimeError):  # Its event loop may be closed.
            self._hang_up()

    @property
    def position(self) -> str:
        """The start of a new watch that would go on where this one is, with any client."""
        return self._position

    async def next(self, timeout: float | None = None) -> Event | None:
        """Waits for the next event, and returns None after the timeout.

        After any error but Behind it can be called again, and misses nothing.
        """
        deadline = now() + check_timeout(timeout)
        while True:
            check(self._stop)
            while self._frames.ready:
                event = self._take_frame()
                if event:
                    self._skip_positions()
                    return event
            await self._fill(deadline)
            if not self._frames.ready and now() >= deadline:
                return None

    def close(self) -> None:
        """Hangs up. A call of next that is waiting raises Closed, and a loop over it ends."""
        self._closed.set(errors.Closed("the watch is closed"))
        self._hang_up()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        try:
            event = await self.next()
        except errors.Closed:
            if self._closed.is_set:
                raise StopAsyncIteration from None
            raise
        assert event is not None
        return event

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()

    async def _open(self) -> Self:
        """Connects, and learns the position, so that no later change can be missed."""
        try:
            while not self._exchange or self._position == NOW:
                check(self._stop)
                await self._fill(math.inf)
                if self._frames.ready and self._position == NOW:
                    self._take_frame()
        except BaseException:
            self.close()
            raise
        return self

    async def _fill(self, deadline: float) -> None:
        """Connects if there is no connection, and otherwise waits a while for frames."""
        self._reading = True
        try:
            if self._exchange:
                await self._receive(self._exchange, deadline)
            else:
                await self._connect()
        except KeyboardInterrupt:
            self._disconnect()  # It may have come between a read and the use of its bytes.
            raise
        finally:
            self._reading = False
            if any_set(self._stop):
                self._disconnect()

    async def _connect(self) -> None:
        query = {"template": dumps(self._template)}
        if self._position != NOW:
            query["after"] = self._position.encode()
        request = Request(
            f"/watch?{urllib.parse.urlencode(query)}", space=self._routes.path, streams=True
        )
        self._exchange = await Call(self._routes.cluster, request, stop=self._stop).open()
        self._heard = now()
        self._frames.consume(self._exchange.response.body)

    async def _receive(self, exchange: Exchange, deadline: float) -> None:
        response = exchange.response
        before = len(response.body)
        try:
            if response.complete:
                raise ConnectionError("the stream has ended")
            await exchange.receive(deadline, self._stop)
            if len(response.body) > before:
                self._heard = now()
            elif now() - self._heard > _MAX_SILENCE:
                raise TimeoutError("the stream is silent")
        except OSError:
            if not any_set(self._stop):
                self._routes.cluster.leave(exchange.node)
            self._disconnect()
            await self._routes.runtime.wait(self._stop, _RESUME_PAUSE)
        else:
            self._frames.consume(response.body)

    def _take_frame(self) -> Event | None:
        frame = self._frames.ready[0]
        event = None
        match frame.event:
            case "out" | "in" | "expire" as kind:
                match = json.loads(frame.data)
                event = Event(
                    kind, int(match["id"]), decode_tuple(match["tuple"]), match["attempts"]
                )
            case "error":
                refusal = json.loads(frame.data)["error"]
                error = errors.from_code(refusal["code"], refusal["message"])
                # The stream ends here, and that is enough to make the watch resume.
                if not isinstance(error, errors.Unavailable):
                    self._disconnect()
                    raise error
        self._position = frame.id or self._position
        self._frames.ready.popleft()
        return event

    def _skip_positions(self) -> None:
        while self._frames.ready and self._frames.ready[0].event == "position":
            self._take_frame()

    def _hang_up(self) -> None:
        self._routes.cluster.closed.callbacks.pop(self._key, None)
        if not self._reading:  # Otherwise the reader does, since the connection is in its hands.
            self._disconnect()

    def _disconnect(self) -> None:
        exchange, self._exchange = self._exchange, None
        self._frames = Frames()
        if exchange:
            exchange.close()

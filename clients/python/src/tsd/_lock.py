"""A fair lock that renews itself.

A contender puts ("lock", name, nonce) with a TTL, and renews it. The owner of the
oldest such tuple holds the lock. The other clients and tsctl do the same.
"""

import contextlib
import os
import secrets
from typing import Self

from ._call import CLEANUP_PATIENCE
from ._errors import Behind, Error, Invalid, Limit, LockLost
from ._records import Reply
from ._routes import Routes
from ._runtime import Flag, Task, check, now, wait_until
from ._transaction import SAFE_SHARE
from ._values import ANY, check_seconds, check_timeout, duration, encode_template
from ._watch import NOW, Watch

_POLL = 0.25


class _Claim:
    """One contender's tuple, which a task renews until the claim is over, and then removes."""

    def __init__(self, routes: Routes, tuple_id: str, ttl: float, sent: float) -> None:
        self.id = tuple_id
        self.over = Flag()
        self.stop = [self.over, routes.cluster.closed]
        self._routes = routes
        self._ttl = ttl
        self._renewed_at = sent
        self._process = os.getpid()
        self._keeper: Task = routes.cluster.spawn(self._keep())

    @property
    def _expires(self) -> float:
        # The cluster starts the TTL after the renewal was sent. The rest of it is the
        # holder's time to stop.
        return self._renewed_at + self._ttl * SAFE_SHARE

    @property
    def lost(self) -> bool:
        # The keeper may not have run yet, if the whole process was paused.
        if now() >= self._expires:
            self.over.set(LockLost("the lock was not renewed in time"))
        return self.over.is_set

    async def wait_lost(self, deadline: float) -> bool:
        while not self.lost and now() < deadline:
            await wait_until(self._routes.runtime, [self.over], min(deadline, self._expires))
        return self.lost

    async def withdraw(self) -> None:
        if self._process == os.getpid():  # A forked child must not unlock for its parent.
            self.over.set(LockLost("the lock was released"))
            await self._routes.runtime.wait([self._keeper.done])

    async def _keep(self) -> None:
        period = self._ttl / 3
        reason = "the client is closed"
        try:
            while not await wait_until(self._routes.runtime, self.stop, self._renewed_at + period):
                sent = now()
                if self.lost:
                    break
                await self._routes.call(
                    "/renew",
                    {"id": self.id, "ttl": duration("ttl", self._ttl)},
                    stop=self.stop,
                    patience=self._expires - sent,
                    renews_within=period / 2,
                ).run()
                self._renewed_at = sent
        except Error as error:
            reason = f"the lock was not renewed: {error}"
        finally:
            self.over.set(LockLost(reason))
            await _cancel(self._routes, self.id)


async def _cancel(routes: Routes, tuple_id: str) -> None:
    call = routes.call("/cancel", {"id": tuple_id}, stop=(), patience=CLEANUP_PATIENCE)
    with contextlib.suppress(Error):  # The tuple is gone, or will expire.
        await call.run()


class Lock:
    """A lock that contenders get in the order in which they asked. It is not reentrant.

    As a context manager it raises TimeoutError if the lock was not had within its
    timeout, and LockLost at the end of a block during which it was lost. The object is
    one contender, so each thread or task makes its own.
    """

    def __init__(self, routes: Routes, name: str, ttl: float, timeout: float | None) -> None:
        if not isinstance(name, str):
            raise Invalid(f"a lock's name is a string, not {name!r:.60}")
        self._routes = routes
        self._name = name
        self._template = encode_template(("lock", name, ANY))
        self._ttl = check_seconds("ttl", ttl)
        self._timeout = check_timeout(timeout)
        self._claim: _Claim | None = None

    @property
    def token(self) -> int:
        """The fencing token, which is greater than that of every earlier holder."""
        return int(self._held().id)

    @property
    def lost(self) -> bool:
        """Whether another may hold the lock by now."""
        return self._held().lost

    async def wait_lost(self, timeout: float | None = None) -> bool:
        """Waits until the lock is lost or released, and returns False after the timeout."""
        return await self._held().wait_lost(now() + check_timeout(timeout))

    async def acquire(self) -> bool:
        """Waits for the lock, and returns False after the lock's timeout."""
        deadline = now() + self._timeout
        while True:
            claim = await self._join_the_line()
            try:
                with contextlib.suppress(LockLost):  # Its place has expired, so it needs another.
                    if await self._await_turn(claim, deadline):
                        self._claim = claim
                        return True
            finally:
                if self._claim is not claim:
                    await claim.withdraw()
            if now() >= deadline:
                return False

    async def release(self) -> None:
        """Passes the lock on. If no node can be reached, it passes on when its TTL ends."""
        claim, self._claim = self._held(), None
        await claim.withdraw()

    async def __aenter__(self) -> Self:
        if not await self.acquire():
            raise TimeoutError(f"the lock {self._name!r} was not free within {self._timeout} s")
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        claim = self._claim
        if claim is None:
            return
        lost = claim.lost
        await self.release()
        if lost and kind is None:
            check([claim.over])

    def _held(self) -> _Claim:
        if self._claim is None:
            raise RuntimeError(f"the lock {self._name!r} has not been acquired")
        return self._claim

    async def _join_the_line(self) -> _Claim:
        async def undo(reply: Reply) -> None:
            await _cancel(self._routes, reply["ids"][0])

        sent = now()
        body = {
            "tuples": [["lock", self._name, secrets.token_hex(16)]],
            "ttl": duration("ttl", self._ttl),
        }
        reply = await self._routes.call("/out", dict(body), writes=True).run(undo)
        return _Claim(self._routes, reply["ids"][0], self._ttl, sent)

    async def _await_turn(self, claim: _Claim, deadline: float) -> bool:
        while not await self._is_first(claim):
            if now() >= deadline:
                return False
            try:
                async with await Watch(
                    self._routes, self._template, NOW, [claim.over]
                )._open() as line:
                    # Only a look after the watch has begun can miss no departure.
                    while not await self._is_first(claim):
                        if not await _await_departure(line, deadline):
                            return False
                    return True
            except (Behind, Limit):
                await self._routes.runtime.wait(claim.stop, min(_POLL, deadline - now()))
        return True

    async def _is_first(self, claim: _Claim) -> bool:
        reply = await self._routes.find("rd", {"template": self._template}, 0, stop=[claim.over])
        if claim.lost:
            check([claim.over])
        return [match["id"] for match in reply["matches"]] == [claim.id]


async def _await_departure(line: Watch, deadline: float) -> bool:
    while event := await line.next(deadline - now()):
        if event.kind != "out":
            return True
    return False

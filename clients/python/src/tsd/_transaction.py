"""Transactions that renew themselves."""

import contextlib
import os
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ._call import CLEANUP_PATIENCE
from ._errors import Error, TooLarge, TransactionEnded
from ._records import Match, Reply, read_matches
from ._routes import Body, Routes, Undo
from ._runtime import Flag, check, now, wait_until
from ._values import (
    Fields,
    check_seconds,
    check_timeout,
    duration,
    encode_template,
    encode_tuple,
    spread,
)

DEFAULT_LEASE = 10.0
SAFE_SHARE = 5 / 6
"""How much of a lease may pass without a renewal before the work under it must stop."""
_MAX_TUPLES = 10_000


@dataclass(slots=True)
class _Batch:
    """Tuples that one request can carry, since they have the same TTL and delay."""

    tuples: list[object]
    ttl: str | None
    delay: str | None

    def body(self) -> Body:
        return {"tuples": self.tuples or None, "ttl": self.ttl, "delay": self.delay}


class Outs:
    """The tuples that a commit will add."""

    def __init__(self) -> None:
        self.batches: list[_Batch] = []
        self.sealed = False
        """Set once a commit has read them."""
        self.staged = False
        """Set once the transaction has been sent some, which no other commit can leave out."""
        self._count = 0

    def add(self, fields: Fields, ttl: float | None = None, delay: float | None = None) -> None:
        encoded = encode_tuple(fields)
        batch = _Batch([encoded], duration("ttl", ttl), duration("delay", delay, zero=True))
        if self._count == _MAX_TUPLES:
            raise TooLarge(f"a transaction can add at most {_MAX_TUPLES} tuples")
        if self.sealed:
            raise TransactionEnded("it is too late to add a tuple to the transaction")
        self._count += 1
        last = self.batches[-1] if self.batches else None
        if last and (last.ttl, last.delay) == (batch.ttl, batch.delay):
            last.tuples.append(encoded)
        else:
            self.batches.append(batch)


class Lease:
    """A transaction as the cluster knows it. It opens with the first take that finds something.

    A task renews it until it has ended, and then aborts it if the cluster may still
    have it open.
    """

    def __init__(self, routes: Routes, seconds: float, *, outlives_client: bool = False) -> None:
        self.ended = Flag()
        self._confirmed = now()
        """When the latest request was sent that is known to have started the lease afresh."""
        self._routes = routes
        self._seconds = check_seconds("lease", seconds)
        self._id: str | None = None
        self._released = False
        # A worker gives its jobs back itself, once their handlers have returned.
        self._stop = [self.ended] if outlives_client else [self.ended, routes.cluster.closed]

    @property
    def safe_until(self) -> float:
        """Until when nobody else can have its takes, with a margin for stopping work on them."""
        return self._confirmed + self._seconds * SAFE_SHARE

    def check(self) -> None:
        check(self._stop)

    async def wait(self, timeout: float) -> bool:
        return await self._routes.runtime.wait(self._stop, timeout)

    def end(self, reason: str) -> None:
        self.ended.set(TransactionEnded(reason))

    async def take(self, body: Body, timeout: float, stop: Sequence[Flag]) -> list[Match]:
        self.check()
        body = {**body, "tx": self._id, "lease": None if self._id else self._duration()}
        with self._noticing_the_end():
            reply = await self._routes.find(
                "in",
                body,
                timeout,
                stop=[*stop, self.ended],
                undo=self._undo_take,
                on_doubt=self._end_in_doubt,
            )
        if "tx" in reply:
            self._opened(reply["tx"])
        self.check()
        return read_matches(reply)

    async def freshen(self, stop: Sequence[Flag]) -> None:
        """Renews if much of the lease may have passed, so that no work begins under a dead one.

        The lease began at some time during the take, whose reply may have been held up.
        """
        for _ in range(3):  # A renewal that was itself held up proves little.
            if now() - self._confirmed > self._seconds / 6:
                await self._renew([*stop, *self._stop])

    async def commit(
        self,
        outs: Outs,
        *,
        force: bool = False,
        keyed: bool = True,
        undo: Undo | None = None,
        stop: Sequence[Flag] = (),
    ) -> None:
        """Commits. After a refusal the transaction is still open, and it can be tried again.

        A transaction commits at most once even without a key, but then one whose first
        reply is lost raises TransactionEnded.
        """
        self.check()
        outs.sealed = True
        with self._noticing_the_end():
            while len(outs.batches) > 1:
                await self._stage(outs, [*stop, *self._stop])
            body = outs.batches[0].body() if outs.batches else {}
            # The renewals may find the transaction gone before the commit has its answer,
            # so their verdict must not stop it.
            stop = [*stop, *self._stop[1:]]
            if self._id:
                body["force"] = force or None
                call = self._routes.call(self._route("commit"), body, writes=keyed, stop=stop)
                await call.run(undo)
            elif body:  # Nothing was taken, and an out is atomic by itself.
                await self._routes.call("/out", body, writes=True, stop=stop).run()
        self._release("the transaction is already committed")

    async def abort(self, *, delay: float | None = None, attempt: bool = True) -> None:
        """Aborts. After a failure the transaction goes on being renewed."""
        body: Body = {"delay": duration("delay", delay, zero=True), "attempt": attempt and None}
        if self._id and not self._released:
            # It needs no key, so it works when the cluster has no room for more answers.
            call = self._routes.call(self._route("abort"), body, stop=(), patience=CLEANUP_PATIENCE)
            with contextlib.suppress(TransactionEnded):
                await call.run()
        self._release("the transaction was aborted")

    async def give_back(self, delay: float | None = None) -> None:
        """Aborts without counting an attempt."""
        await self.abort(delay=delay, attempt=False)

    async def let_go(self) -> None:
        """Gives back whatever is still held. If that fails, the lease runs out."""
        try:
            with contextlib.suppress(Error):
                await self.give_back()
        finally:
            self.end("the transaction was aborted")

    async def _stage(self, outs: Outs, stop: Sequence[Flag]) -> None:
        if not self._id:
            begin = self._routes.call("/tx", {"lease": self._duration()}, writes=True)
            self._opened((await begin.run())["tx"])
        body = {**outs.batches[0].body(), "tx": self._id}
        call = self._routes.call("/out", body, writes=True, stop=stop)
        try:
            await call.run()
        except BaseException:
            if call.in_doubt:
                self._end_in_doubt()
            raise
        del outs.batches[0]
        outs.staged = True

    async def _undo_take(self, reply: Reply) -> None:
        if "tx" in reply:
            unseen = Lease(self._routes, self._seconds)
            unseen._id = reply["tx"]
            await unseen.give_back()

    def _end_in_doubt(self) -> None:
        # A commit could now remove a tuple that nobody has seen, or add one twice.
        if self._id:
            self.end("the transaction was aborted, since a call in it was cut short")

    @contextlib.contextmanager
    def _noticing_the_end(self) -> Iterator[None]:
        try:
            yield
        except TransactionEnded as error:
            self.ended.set(error)
            raise

    def _release(self, reason: str) -> None:
        self._released = True
        self.end(reason)

    def _opened(self, tx: str) -> None:
        self._id = tx
        self._routes.cluster.spawn(self._keep())

    async def _keep(self) -> None:
        while not await wait_until(self._routes.runtime, self._stop, now() + self._seconds / 3):
            # After any error but its end, the lease may stand: an outage stops its clock.
            with contextlib.suppress(Error):
                await self._renew(self._stop)
        with contextlib.suppress(Error):
            await self.abort()

    async def _renew(self, stop: Sequence[Flag]) -> None:
        # A try that took longer would leave no time for one on another node.
        within = max(self._seconds / 6, 0.1)
        call = self._routes.call(self._route("renew"), {}, stop=stop, renews_within=within)
        with self._noticing_the_end():
            await call.run()
        self._confirmed = max(self._confirmed, call.sent_at)

    def _route(self, verb: str) -> str:
        return f"/tx/{self._id}/{verb}"

    def _duration(self) -> str | None:
        return duration("lease", self._seconds)


class Transaction:
    """Takes and outs in one space that happen together at the commit, or not at all.

    As a context manager it commits at the end of the block, and aborts if the block
    raises. It renews its lease in the background. If the process dies, the lease runs
    out, and the taken tuples return to their old places with one more attempt.
    """

    def __init__(self, routes: Routes, lease: float) -> None:
        self._runtime = routes.runtime
        self._lease = Lease(routes, lease)
        self._outs = Outs()
        self._aborting = Flag()
        self._finished = False
        self._turn: dict[None, Flag] = {}
        self._process = os.getpid()

    @property
    def ended(self) -> bool:
        """Whether the client knows that the transaction is over."""
        return self._lease.ended.is_set

    async def wait_ended(self, timeout: float | None = None) -> bool:
        """Waits until the transaction is over, and returns False after the timeout.

        Before the commit, that means that its tuples are lost to it.
        """
        return await self._lease.wait(check_timeout(timeout))

    async def take(
        self,
        *template: object,
        timeout: float | None = None,
        order: str | None = None,
        group: str | None = None,
    ) -> Fields | None:
        """Takes a match, as Space.take does.

        Of the matches with an equal value at the path group, only the oldest can be
        taken, and none while one of them is held or backing off.
        """
        matches = await self.take_many(*template, max=1, timeout=timeout, order=order, group=group)
        return matches[0].tuple if matches else None

    async def take_many(
        self,
        *template: object,
        max: int,
        timeout: float | None = None,
        order: str | None = None,
        group: str | None = None,
    ) -> list[Match]:
        """Takes up to max matches, as Space.take_many does, and at most one of each group."""
        encoded = encode_template(spread(template))
        body: Body = {"template": encoded, "max": max, "order": order, "group": group}
        async with self._taking_turns():
            return await self._lease.take(body, check_timeout(timeout), [self._aborting])

    def out(self, *fields: object, ttl: float | None = None, delay: float | None = None) -> None:
        """Adds a tuple at the commit. It sends nothing now."""
        self._lease.check()
        self._outs.add(spread(fields), ttl, delay)

    async def commit(self) -> None:
        """Removes the taken tuples and adds the new ones, in one atomic step.

        It ends the transaction in any case: every error but UnknownOutcome means an abort.
        """
        async with self._taking_turns():
            self._finished = True
            try:
                await self._lease.commit(self._outs)
            except Error:
                with contextlib.suppress(Error):
                    await self._lease.abort()
                raise
            finally:
                self._lease.end("the transaction ended when its commit failed")

    async def abort(self, *, delay: float | None = None, attempt: bool = True) -> None:
        """Puts the taken tuples back in their old places. After the end it does nothing.

        With delay they come back only after so many seconds. With attempt=False the
        abort does not add to their attempts. It ends the transaction in any case: after
        an error the tuples come back as if the lease had run out.
        """
        duration("delay", delay, zero=True)
        self._aborting.set(TransactionEnded("the transaction was aborted"))
        async with self._taking_turns():
            self._finished = True
            try:
                await self._lease.abort(delay=delay, attempt=attempt)
            finally:
                self._lease.end("the transaction was aborted")

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # A forked child that leaves the block must not end its parent's transaction.
        if self._finished or self._process != os.getpid():
            return
        if kind is None:
            await self.commit()
            return
        with contextlib.suppress(Error):  # The lease will run out.
            await self.abort()

    @contextlib.asynccontextmanager
    async def _taking_turns(self) -> AsyncIterator[None]:
        """Runs one call at a time, since the first take names the transaction."""
        mine = Flag()
        try:
            while (holder := self._turn.setdefault(None, mine)) is not mine:
                await self._runtime.wait([holder])
            yield
        finally:
            if self._turn.get(None) is mine:
                del self._turn[None]
            mine.set()

"""The worker: which job is taken when, and how it stops."""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Protocol

from ._attempt import PASSING, PAUSE, Attempt, Outcome, Policy, Shutdown
from ._cluster import log
from ._errors import Closed, TransactionEnded, Unavailable
from ._letters import check_job
from ._routes import Body, Routes
from ._runtime import Flag, Task, notifying, now
from ._signals import deferring
from ._transaction import Lease

_STOP_POLL = 0.1
# How long after the grace a commit may go on, and a cancelled handler may keep its job
# when a signal is about to end the process.
_LAST_CHANCE = 1.0
_MAX_DRAIN_WAIT = 1.0
# How long any attempt may run before it counts as overdue.
_LEAST_OVERDUE = 1.0
# The longest that a last attempt is put off at one time.
_MAX_POSTPONEMENT = 10.0
# With each attempt that ends, the longest recent one counts for this much less.
_FORGETTING = 15 / 16
# So many jobs in a row, with no take that found none, are a backlog.
_BACKLOG = 4


class Stop(Protocol):
    """An Event, of package threading, asyncio or multiprocessing."""

    def is_set(self) -> bool: ...


@dataclass(frozen=True, slots=True)
class Summary:
    """What a worker has done."""

    done: int
    failed: int
    """The number of jobs that it gave up."""


@dataclass(slots=True)
class _Slot:
    """Runs attempts one after another."""

    began: float = field(default_factory=now)
    """When the latest did."""
    blocked: Flag = field(default_factory=Flag)
    """Set once it only waits for room in a full cluster. It then takes no other job."""
    outcomes: Counter[Outcome] = field(default_factory=Counter)


class Worker:
    """Takes a job, in a transaction of its own, whenever a slot is free.

    One task, the dispatcher, waits for jobs and decides when a last attempt may run. Its
    takes go one at a time, so behind a backlog each slot takes its next job itself.
    """

    def __init__(
        self,
        routes: Routes,
        take: Body,
        policy: Policy,
        *,
        parallel: int,
        lease: float,
        drain: bool,
    ) -> None:
        self._routes = routes
        self._runtime = routes.runtime
        self._take_body = take
        self._policy = policy
        self._parallel = parallel
        self._lease = lease
        self._drain = drain
        self._shutdown = Shutdown()
        self._running: dict[Task, _Slot] = {}
        self._ended: deque[Task] = deque()
        self._some_ended = Flag()
        self._stuck: set[Task] = set()
        self._outcomes: Counter[Outcome] = Counter()
        self._error: BaseException | None = None
        self._signalled = Flag()
        self._longest_recent = 0.0
        self._streak = 0
        """Only the dispatcher raises it, so it can keep the slots from taking jobs."""

    async def run(self, stop: Stop | None) -> Summary:
        """Only waits, so that an interruption of the caller lands where it can do no harm."""
        cluster = self._routes.cluster
        with deferring(self._signalled), notifying([cluster.closed, self._signalled], self._stop):
            dispatcher = cluster.spawn(self._dispatch_and_finish())
            try:
                while not await self._runtime.wait(
                    [dispatcher.done], _STOP_POLL if stop else math.inf
                ):
                    if stop and stop.is_set():
                        self._stop()
            except GeneratorExit:
                raise
            except BaseException:
                await self._stop_and_wait(dispatcher)
                raise
        error = self._error or dispatcher.error
        if error:
            raise error
        return Summary(self._outcomes[Outcome.DONE], self._outcomes[Outcome.FAILED])

    def _stop(self) -> None:
        self._shutdown.begun.set(Closed("the worker is stopping"))

    async def _stop_and_wait(self, dispatcher: Task) -> None:
        self._stop()
        try:
            await self._runtime.wait([dispatcher.done])
        except KeyboardInterrupt:
            self._shutdown.cancelling.set()
            self._shutdown.abandoning.set()
            await self._runtime.wait([dispatcher.done])
            raise
        finally:
            self._shutdown.cancelling.set()

    async def _dispatch_and_finish(self) -> None:
        try:
            await self._dispatch()
        except Closed:
            pass
        finally:
            self._stop()
            await self._finish()

    async def _finish(self) -> None:
        deadline = now() + self._policy.grace
        while self._running and now() < deadline and not self._shutdown.cancelling.is_set:
            await self._await_any(deadline, self._shutdown.cancelling)
        self._shutdown.cancelling.set()
        deadline = now() + _LAST_CHANCE
        while self._running:
            await self._await_any(now() + _STOP_POLL)
            if now() >= deadline:
                self._shutdown.impatient.set(
                    Unavailable("the cluster did not answer before the worker stopped")
                )
                if self._signalled.is_set:
                    self._shutdown.abandoning.set()

    async def _dispatch(self) -> None:
        wait = 0.0 if self._drain else math.inf
        troubled = False
        while await self._await_slot():
            try:
                if await self._take_and_start(wait):
                    wait = 0.0 if self._drain else math.inf
                elif self._drain:
                    if await self._count_left() == 0:
                        return
                    wait = min(max(2 * wait, 0.05), _MAX_DRAIN_WAIT)
                troubled = False
            except (TransactionEnded, *PASSING) as error:
                if not troubled:
                    log.warning("the worker of %r is waiting: %s", self._routes.name, error)
                troubled = True
                await self._runtime.wait([self._shutdown.begun], PAUSE)

    async def _take_and_start(self, wait: float) -> bool:
        attempt = await self._take(wait)
        if not attempt:
            return False
        self._streak = 0 if attempt.runs_alone else self._streak + 1
        try:
            self._reap()
            if attempt.runs_alone and self._running:
                await self._clear_the_way(attempt.lease)
                return True
            if self._shutdown.begun.is_set:
                await attempt.lease.give_back()
                return True
            slot = _Slot()
            task = self._runtime.spawn(self._run_slot(slot, attempt))
            self._running[task] = slot
            task.when_done(self._note_end)
        except BaseException:
            await attempt.lease.let_go()
            raise
        if attempt.runs_alone:
            await self._await_idle()
        return True

    async def _take(self, wait: float) -> Attempt | None:
        stop = [self._shutdown.begun]
        lease = Lease(self._routes, self._lease, outlives_client=True)
        taken = await lease.take(self._take_body, wait, stop)
        if not taken:
            self._streak = 0
            return None
        try:
            if self._policy.max_attempts is not None:
                check_job(taken[0].tuple)
            await lease.freshen(stop)
        except BaseException:
            await lease.let_go()
            raise
        return Attempt(self._runtime, self._policy, self._shutdown, self._stuck, lease, taken[0])

    async def _run_slot(self, slot: _Slot, attempt: Attempt | None) -> None:
        while attempt:
            slot.began = now()
            slot.outcomes[await attempt.run(slot.blocked)] += 1
            self._longest_recent = max(now() - slot.began, _FORGETTING * self._longest_recent)
            goes_on = self._streak >= _BACKLOG and not slot.blocked.is_set
            attempt = await self._take_next() if goes_on else None

    async def _take_next(self) -> Attempt | None:
        """Takes a job for a slot. It leaves last attempts, and all waiting, to the dispatcher."""
        try:
            attempt = await self._take(0)
        except (Closed, TransactionEnded, *PASSING):
            return None
        if attempt and (attempt.runs_alone or self._shutdown.begun.is_set):
            await attempt.lease.let_go()
            return None
        return attempt

    async def _clear_the_way(self, lease: Lease) -> None:
        """Gives back a last attempt that was found while others run.

        A job that ends its worker must take no other job's last attempt with it. So this
        one is not held while it waits, and the worker takes nothing until it is idle.
        If some attempt may never end, that pause would hold up the whole queue, so the
        last attempt is put off instead, for this worker or another.
        """
        left = self._until_overdue()
        delay = None if left > 0 else min(_LEAST_OVERDUE - left, _MAX_POSTPONEMENT)
        await lease.give_back(delay)
        while self._running and self._until_overdue() > 0 and not self._shutdown.begun.is_set:
            await self._await_any(now() + self._until_overdue(), self._shutdown.begun)

    def _until_overdue(self) -> float:
        """Returns the time until some running attempt has taken twice as long as any recent one."""
        oldest = min(slot.began for slot in self._running.values())
        return oldest + max(2 * self._longest_recent, _LEAST_OVERDUE) - now()

    async def _count_left(self) -> int:
        body: Body = {"template": self._take_body["template"], "state": "any"}
        reply = await self._routes.call("/count", body, stop=[self._shutdown.begun]).run()
        return int(reply["count"])

    async def _await_slot(self) -> bool:
        """Waits until another job can start. Returns False if the worker stops.

        A job that waits for room lends its slot, since the next job may make some.
        """
        self._reap()
        while len(self._running) >= self._parallel and not self._shutdown.begun.is_set:
            busy = [slot.blocked for slot in self._running.values() if not slot.blocked.is_set]
            if len(busy) < self._parallel and len(self._running) < 2 * self._parallel:
                break
            await self._await_any(math.inf, self._shutdown.begun, *busy)
        return not self._shutdown.begun.is_set

    async def _await_idle(self) -> None:
        """Waits until all attempts have ended, or the worker stops."""
        self._reap()
        while self._running and not self._shutdown.begun.is_set:
            await self._await_any(math.inf, self._shutdown.begun)

    async def _await_any(self, deadline: float, *flags: Flag) -> None:
        self._some_ended = Flag()
        if not self._ended:
            await self._runtime.wait([*flags, self._some_ended], deadline - now())
        self._reap()

    def _note_end(self, task: Task) -> None:
        self._ended.append(task)
        self._some_ended.set()

    def _reap(self) -> None:
        while self._ended:
            task = self._ended.popleft()
            if task not in self._running:
                continue
            self._outcomes += self._running.pop(task).outcomes
            if task.error:
                self._error = self._error or task.error
                self._stop()

"""One attempt at a job: its handler's run, and the commit or the abort that follows."""

import contextlib
import copy
import enum
import inspect
import math
import random
import threading
import traceback
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from . import _errors as errors
from ._cluster import log
from ._letters import Letter, check_job
from ._records import Match
from ._runtime import Flag, Runtime, Task, now, wait_until
from ._transaction import Lease, Outs
from ._values import Fields, check_seconds, spread

PASSING = (errors.Unavailable, errors.UnknownOutcome, errors.Limit, errors.Full)
"""The failures that are no job's fault, and that a worker waits out."""
PAUSE = 0.5
"""How long a worker waits after one of them."""

_MAX_STUCK = 100
# A job that is given back as the process ends stays hidden until its handler is gone too.
_DEATH_DELAY = 1.0
# How long a cancelled handler may take to return before the log says so.
_PROMPT = 1.0


class GiveUp(Exception):
    """A handler raises it to make its job a dead letter at once, since no attempt could succeed."""


class Job:
    """What a handler is given."""

    def __init__(self, match: Match, deadline: float, outs: Outs) -> None:
        self.tuple: Fields = copy.deepcopy(match.tuple)
        self.id = match.id
        self.attempts = match.attempts
        """How many earlier attempts have failed."""
        self.cancelled = threading.Event()
        """Set when the handler should return, since its results are no longer wanted."""
        self._deadline = deadline
        self._outs = outs

    @property
    def time_left(self) -> float | None:
        """The seconds until job_timeout, if there is one, to pass to calls that may block."""
        return None if self._deadline == math.inf else max(self._deadline - now(), 0)

    def out(self, *fields: object, ttl: float | None = None, delay: float | None = None) -> None:
        """Adds a tuple, in one step with the job's removal, if the handler succeeds."""
        self._outs.add(spread(fields), ttl, delay)


@dataclass(frozen=True)
class Policy:
    handler: Callable[[Job], object]
    max_attempts: int | None
    backoff: tuple[float, float]
    job_timeout: float | None
    grace: float

    def __post_init__(self) -> None:
        if not callable(self.handler):
            raise errors.Invalid(f"the handler must be a function, not {self.handler!r:.60}")
        if self.max_attempts is not None:
            check_count("max_attempts", self.max_attempts)
        if self.job_timeout is not None:
            check_seconds("job_timeout", self.job_timeout)
        check_seconds("grace", self.grace, zero=True)
        match self.backoff:
            case (least, most) if check_seconds("backoff", least) <= check_seconds("backoff", most):
                pass
            case _:
                raise errors.Invalid("backoff is the least and the most seconds, such as (0.1, 10)")

    def is_spent(self, attempts: int) -> bool:
        return self.max_attempts is not None and attempts >= self.max_attempts

    def runs_alone(self, attempts: int) -> bool:
        # A first attempt never does, or max_attempts=1 would mean one job at a time.
        return attempts > 0 and attempts + 1 == self.max_attempts

    def delay(self, attempts: int) -> float:
        least, most = self.backoff
        middle = min(least * 2.0 ** min(attempts, 64), most)
        return random.uniform(max(least, 0.75 * middle), min(most, 1.25 * middle))


def check_count(name: str, count: object) -> None:
    if not isinstance(count, int) or count < 1:
        raise errors.Invalid(f"{name} must be a whole number, 1 or more, not {count!r:.60}")


@dataclass(frozen=True)
class Shutdown:
    """The stages of a worker's stop."""

    begun: Flag = field(default_factory=Flag)
    """No more jobs are taken."""
    cancelling: Flag = field(default_factory=Flag)
    """Handlers are told to return."""
    impatient: Flag = field(default_factory=Flag)
    """Commits no longer wait for the cluster."""
    abandoning: Flag = field(default_factory=Flag)
    """The process is about to end, so jobs are given back although their handlers run."""


class Outcome(enum.Enum):
    DONE = enum.auto()
    FAILED = enum.auto()
    """The job was given up."""
    RETURNED = enum.auto()
    """The job is in the space again, or this worker cannot tell."""


class Attempt:
    def __init__(
        self,
        runtime: Runtime,
        policy: Policy,
        shutdown: Shutdown,
        stuck: set[Task],
        lease: Lease,
        match: Match,
    ) -> None:
        self.lease = lease
        self.runs_alone = policy.runs_alone(match.attempts)
        self._runtime = runtime
        self._policy = policy
        self._shutdown = shutdown
        self._stuck = stuck
        self._match = match
        self._outs = Outs()
        self._stop_committing = [shutdown.impatient]

    async def run(self, blocked: Flag) -> Outcome:
        """Sets blocked if all that is left is to wait for room in a full cluster."""
        self._blocked = blocked
        try:
            attempts = self._match.attempts
            if self._policy.is_spent(attempts):
                return await self._give_up(
                    f"{attempts} attempts have failed, or ended their worker"
                )
            return await self._handle()
        except (errors.TransactionEnded, *PASSING) as error:
            log.warning("job %d was not settled by this worker: %s", self._match.id, error)
            return Outcome.RETURNED
        finally:
            # Whatever has not been committed or counted by now is not the job's fault.
            with contextlib.suppress(errors.Error):
                await self._persist(self.lease.give_back)
            self.lease.end("the attempt is over")

    async def _handle(self) -> Outcome:
        deadline = now() + (self._policy.job_timeout or math.inf)
        job = Job(self._match, deadline, self._outs)
        handler = self._runtime.spawn(self._invoke(job))
        try:
            finished = await self._await_handler(handler, deadline)
        finally:
            self._outs.sealed = True
            if not handler.done.is_set:
                job.cancelled.set()
                handler.cancel()
        if not finished:
            return await self._await_cancelled(handler, deadline)
        if handler.error is None:
            return await self._commit()
        if isinstance(handler.error, GiveUp):
            return await self._give_up(str(handler.error))
        if self._shutdown.begun.is_set:  # The signal may have reached what the handler started.
            return Outcome.RETURNED
        reason = "".join(traceback.format_exception_only(handler.error)).strip()
        return await self._fail(reason, handler.error)

    async def _invoke(self, job: Job) -> None:
        result = await self._runtime.invoke(self._policy.handler, job)
        if inspect.isgenerator(result) or inspect.isasyncgen(result):
            raise TypeError(
                "the handler is a generator, so it has not run; use job.out for results"
            )

    async def _await_handler(self, handler: Task, deadline: float) -> bool:
        """Returns whether the handler has ended before it had to be cancelled."""
        flags = [handler.done, self.lease.ended, self._shutdown.cancelling]
        while (until := min(deadline, self.lease.safe_until)) > now():
            if await wait_until(self._runtime, flags, until):
                break
        return handler.done.is_set

    async def _await_cancelled(self, handler: Task, deadline: float) -> Outcome:
        """Keeps the job until its handler has ended, so that no other attempt runs beside it."""
        timed_out = now() >= deadline
        flags = [handler.done, self._shutdown.abandoning]
        reason = f"the handler ran past its time limit of {self._policy.job_timeout} s"
        limit = deadline + self._policy.grace
        if not await self._runtime.wait(flags, min(_PROMPT, limit - now())):
            log.warning(
                "job %d was told to stop, and is held until its handler returns", self._match.id
            )
        if await self._runtime.wait(flags, limit - now()):
            if not handler.done.is_set:
                await self.lease.give_back(_DEATH_DELAY)
                return Outcome.RETURNED
            return await self._fail(reason) if timed_out else Outcome.RETURNED
        # Nothing can end this handler. Giving its job up frees the slot, and still
        # lets no other attempt begin, as giving it back would.
        self._stop_committing = []
        outcome = await self._give_up(f"{reason}, and did not return when it was cancelled")
        self._stuck -= {task for task in self._stuck.copy() if task.done.is_set}
        self._stuck.add(handler)
        if len(self._stuck) > _MAX_STUCK:
            log.error("%d handlers are stuck, so this one keeps its slot", len(self._stuck))
            await self._runtime.wait([handler.done, self._shutdown.begun])
        return outcome

    async def _commit(self) -> Outcome:
        try:
            await self._persist(lambda: self._send(self._outs))
        except errors.Invalid as error:
            return await self._fail(f"the results cannot be committed: {error}")
        return Outcome.DONE

    async def _fail(self, reason: str, error: BaseException | None = None) -> Outcome:
        attempts = self._match.attempts
        log.warning(
            "attempt %d at job %d failed: %.1000s",
            attempts + 1,
            self._match.id,
            reason,
            exc_info=error,
        )
        # A letter would take staged results with it, so then the next take gives up.
        if self._policy.is_spent(attempts + 1) and not self._outs.staged:
            return await self._give_up(reason)
        delay = self._policy.delay(attempts)
        await self._persist(lambda: self.lease.abort(delay=delay))
        return Outcome.RETURNED

    async def _give_up(self, reason: str) -> Outcome:
        check_job(self._match.tuple)
        letter = Letter(self._match.tuple, reason)
        await self._persist(lambda: self._commit_letter(letter))
        log.error("gave up on job %d: %.1000s", self._match.id, reason)
        return Outcome.FAILED

    async def _commit_letter(self, letter: Letter) -> None:
        while True:
            try:
                return await self._send(letter.outs(), force=letter.forced)
            except errors.Full:
                if letter.forced:
                    raise
                letter.forced = True
            except errors.Invalid:
                if letter.split:
                    raise
                letter.split = True

    async def _send(self, outs: Outs, *, force: bool = False) -> None:
        try:
            await self.lease.commit(outs, force=force, stop=self._stop_committing)
        except errors.Limit:  # The cluster has no room for more answers to keys.
            await self.lease.commit(outs, force=force, keyed=False, stop=self._stop_committing)

    async def _persist(self, end: Callable[[], Awaitable[None]]) -> None:
        """Waits out an outage or a full cluster, unless the worker is stopping.

        A transaction ends only once, so it is safe to try again after an unknown outcome.
        """
        warned = False
        while True:
            try:
                return await end()
            except PASSING as error:
                if self._shutdown.begun.is_set:
                    raise
                if isinstance(error, errors.Full):
                    self._blocked.set()
                if not warned:
                    log.warning("job %d is waiting: %s", self._match.id, error)
                warned = True
                await self._runtime.wait([self._shutdown.begun], PAUSE)

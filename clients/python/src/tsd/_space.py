"""Linda's verbs on one space."""

from collections.abc import AsyncIterator, Callable, Iterable, Sequence

from . import _letters
from ._attempt import Job, Policy, check_count
from ._call import CLEANUP_PATIENCE
from ._cluster import log
from ._errors import Error, Invalid, Limit, UnknownOutcome
from ._lock import Lock
from ._opening import Opening
from ._records import Match, Reply, SpaceInfo, State, read_matches, read_space
from ._routes import Body, Routes
from ._runtime import Task, now
from ._transaction import DEFAULT_LEASE, Lease, Outs, Transaction
from ._values import (
    Fields,
    check_seconds,
    check_timeout,
    duration,
    encode_template,
    encode_tuple,
    spread,
)
from ._watch import NOW, Watch
from ._worker import Stop, Summary, Worker


class Space:
    """A named bag of tuples.

    A tuple or a template is given as separate arguments, or as one Python tuple. In a
    template, a type such as int matches any value of it, and ... matches any further
    fields. Times are in seconds, and a timeout of None waits for ever.
    """

    def __init__(self, routes: Routes) -> None:
        self._routes = routes

    @property
    def name(self) -> str:
        return self._routes.name

    async def out(
        self,
        *fields: object,
        ttl: float | None = None,
        delay: float | None = None,
        unless: Sequence[object] | None = None,
        unique: Sequence[object] | None = None,
    ) -> int | None:
        """Adds a tuple, and returns its ID.

        It is hidden for delay seconds, and expires ttl seconds after that. If the
        template unless matches a ready tuple, or unique one in any state, nothing is
        added and the result is None.
        """
        ids = await self.out_many(
            [spread(fields)], ttl=ttl, delay=delay, unless=unless, unique=unique
        )
        return ids[0] if ids else None

    async def out_many(
        self,
        tuples: Iterable[Sequence[object]],
        *,
        ttl: float | None = None,
        delay: float | None = None,
        unless: Sequence[object] | None = None,
        unique: Sequence[object] | None = None,
    ) -> list[int]:
        """Adds up to 10,000 tuples and 16 MiB in one atomic step, and returns their IDs."""
        body: Body = {
            "tuples": [encode_tuple(fields) for fields in tuples],
            "ttl": duration("ttl", ttl),
            "delay": duration("delay", delay, zero=True),
            "unless": None if unless is None else encode_template(unless),
            "unique": None if unique is None else encode_template(unique),
        }
        if not body["tuples"]:
            return []
        reply = await self._routes.call("/out", body, writes=True).run()
        return [int(tuple_id) for tuple_id in reply["ids"]]

    async def eval(self, *fields: object) -> int | None:
        """Calls the fields that are functions, side by side, and adds the tuple of the results.

        If one raises, it adds nothing, and raises the same once the others have ended.
        """
        runtime = self._routes.runtime
        parts = [runtime.spawn(runtime.invoke(f)) if callable(f) else f for f in spread(fields)]
        tasks = [part for part in parts if isinstance(part, Task)]
        try:
            while running := [task.done for task in tasks if not task.done.is_set]:
                if any(task.error for task in tasks):
                    break
                await runtime.wait(running)
            error = next((task.error for task in tasks if task.error), None)
        finally:
            for task in tasks:
                task.cancel()
        for task in tasks:
            await runtime.wait([task.done])
        if error:
            raise error
        return await self.out(tuple(p.result if isinstance(p, Task) else p for p in parts))

    async def take(
        self, *template: object, timeout: float | None = None, order: str | None = None
    ) -> Fields | None:
        """Removes and returns the oldest match, or returns None after the timeout.

        With order, a path such as "1" or "-2.priority", the match with the least value
        there comes first, or after a minus sign the greatest. The tuple is lost if this
        process then dies: take it in a transaction to have it come back.
        """
        matches = await self.take_many(*template, max=1, timeout=timeout, order=order)
        return matches[0].tuple if matches else None

    async def take_many(
        self, *template: object, max: int, timeout: float | None = None, order: str | None = None
    ) -> list[Match]:
        """Takes up to max matches in one atomic step. It waits only for the first."""
        body: Body = {"template": encode_template(spread(template)), "max": max, "order": order}
        wait = check_timeout(timeout)
        deadline = now() + wait
        try:
            return read_matches(
                await self._routes.find("in", body, wait, undo=self._put_back_reply)
            )
        except Limit:
            # To answer a retry, a node keeps a copy of what a plain take removes, and it
            # has no room for more. A take with a lease needs none.
            return await self._take_and_commit(body, check_timeout(deadline - now()))

    async def read(
        self, *template: object, timeout: float | None = None, order: str | None = None
    ) -> Fields | None:
        """Returns what take would, and leaves it in the space."""
        matches = await self.read_many(*template, max=1, timeout=timeout, order=order)
        return matches[0].tuple if matches else None

    async def read_many(
        self,
        *template: object,
        max: int,
        timeout: float | None = None,
        order: str | None = None,
        state: State | None = None,
    ) -> list[Match]:
        """Returns what take_many would. With state it sees those tuples, and does not wait."""
        if state is not None and timeout:
            raise Invalid("a read with state cannot wait, so give it no timeout")
        encoded = encode_template(spread(template))
        body: Body = {"template": encoded, "max": max, "order": order, "state": state}
        wait = check_timeout(timeout) if state is None else 0
        return read_matches(await self._routes.find("rd", body, wait))

    async def count(self, *template: object, state: State | None = None) -> int:
        """Returns the number of matches that are ready, or in the given state."""
        body: Body = {"template": encode_template(spread(template)), "state": state}
        return int((await self._routes.call("/count", body).run())["count"])

    async def all(
        self, *template: object, state: State | None = None, after: int | None = None
    ) -> AsyncIterator[Match]:
        """Yields the matches of one instant, oldest first, from the one after the ID after.

        It holds one page in memory. It raises Behind if the cluster has let go of that
        instant, because a node failed or the loop was very slow.
        """
        body: Body = {"template": encode_template(spread(template)), "state": state}
        page = await self._routes.call(
            "/scan", {**body, "after": str(after) if after else None}
        ).run()
        while True:
            for match in read_matches(page):
                yield match
            if not page.get("cursor"):
                return
            page = await self._routes.call("/scan", {**body, "cursor": page["cursor"]}).run()

    async def renew(self, id: int, ttl: float) -> None:
        """Makes a tuple expire ttl seconds from now. Raises NotFound if it is gone or held."""
        body: Body = {"id": str(id), "ttl": duration("ttl", ttl)}
        await self._routes.call("/renew", body, writes=True).run()

    async def cancel(self, id: int, *, force: bool = False) -> None:
        """Removes a tuple. Raises NotFound if it is gone or held.

        With force it removes a held tuple too, which ends its transaction.
        """
        await self._routes.call(
            "/cancel", {"id": str(id), "force": force or None}, writes=True
        ).run()

    async def describe(self) -> SpaceInfo:
        """Returns the space's counts."""
        return read_space(await self._routes.call("", None).run())

    def transaction(self, *, lease: float = DEFAULT_LEASE) -> Transaction:
        """Returns a transaction. If this process dies, its takes are back within lease seconds."""
        return Transaction(self._routes, lease)

    def watch(self, *template: object, start: str = NOW) -> Opening[Watch]:
        """Returns a watch that sees every later change to the matches.

        With start="existing" it begins with an "out" for each match that is there. With
        the position of an earlier watch it goes on from there.
        """
        if not isinstance(start, str) or not start:
            raise Invalid(f'start is "now", "existing" or a watch\'s position, not {start!r:.60}')
        return Opening(Watch(self._routes, encode_template(spread(template)), start)._open)

    def lock(self, name: str, *, ttl: float = DEFAULT_LEASE, timeout: float | None = None) -> Lock:
        """Returns a lock, not yet acquired. If its holder dies, it is free within ttl seconds."""
        return Lock(self._routes, name, ttl, timeout)

    async def work(
        self,
        template: Sequence[object],
        handler: Callable[[Job], object],
        *,
        parallel: int = 1,
        drain: bool = False,
        max_attempts: int | None = None,
        backoff: tuple[float, float] = (0.1, 10),
        job_timeout: float | None = None,
        order: str | None = None,
        group: str | None = None,
        lease: float = DEFAULT_LEASE,
        stop: Stop | None = None,
        grace: float = 5,
    ) -> Summary:
        """Takes each match as a job, and calls the handler with it, up to parallel at a time.

        A job is removed, and its outs are added, when its handler returns. If the handler
        raises or runs for job_timeout, the job comes back after a delay that doubles
        within backoff. After max_attempts, if that is set, or when the handler raises GiveUp,
        it becomes the dead letter ("failed", [its fields], reason).

        With drain it returns once no match is ready, held or delayed. It also stops when
        the event stop is set, when the client is closed, and when it is interrupted or
        cancelled. Handlers then have grace seconds to finish before they are cancelled,
        and their jobs are given back without the attempt being counted.
        """
        take: Body = {"template": encode_template(template), "order": order, "group": group}
        if max_attempts is not None:
            _letters.check_template(template)
        check_count("parallel", parallel)
        check_seconds("lease", lease)
        policy = Policy(handler, max_attempts, backoff, job_timeout, grace)
        worker = Worker(self._routes, take, policy, parallel=parallel, lease=lease, drain=drain)
        return await worker.run(stop)

    async def retry(self, *template: object) -> int:
        """Puts back the matching jobs that workers gave up, and returns how many there were."""
        return await _letters.retry(self._routes, spread(template))

    async def _take_and_commit(self, body: Body, wait: float) -> list[Match]:
        lease = Lease(self._routes, DEFAULT_LEASE)
        try:
            matches = await lease.take(body, wait, ())
            await lease.commit(Outs(), undo=lambda _: self._put_back(matches))
            return matches
        finally:
            await lease.let_go()

    async def _put_back_reply(self, reply: Reply) -> None:
        await self._put_back(read_matches(reply))

    async def _put_back(self, matches: list[Match]) -> None:
        """Undoes a take whose caller was interrupted just too late."""
        tuples = [encode_tuple(match.tuple) for match in matches]
        if not tuples:
            return
        call = self._routes.call(
            "/out", {"tuples": tuples}, writes=True, stop=(), patience=CLEANUP_PATIENCE
        )
        try:
            await call.run()
        except Error as error:
            log.error("an interrupted take may have lost %r from %r", tuples, self.name)
            raise UnknownOutcome(f"its tuples may not have been put back: {error}") from error

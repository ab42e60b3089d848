"""One call, through failures, so that it takes effect once.

Every try of a write has the same Idempotency-Key and the same bytes, and the cluster
answers them all alike. A write that was sent and has no answer is *in doubt*.

Hanging up does not settle a doubt, since the write may have just happened, or be on
its way. So a caller that gives up sends a *fence*: a request with the same key that
does nothing. If the fence is answered, the key is spent and the write can never
happen. If it is refused for its key, the write came first, and is asked for its answer.
"""

import contextlib
import itertools
import json
import math
import random
import secrets
import ssl
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import NoReturn

from . import _errors as errors
from ._cluster import Cluster, Exchange, Node, log
from ._http import Response
from ._records import Reply
from ._runtime import Flag, any_set, check, now

CLEANUP_PATIENCE = 5.0
"""How long to try what only tidies up, or what a caller who has given up is waiting for."""

# The cluster keeps an answer for two minutes. A later try might run the write again.
_KEY_LIFE = 90.0
# A node gives a request up after five seconds without a server for it. So one that
# has held a wait for longer than this has got through to a server.
_ATTENDED = 6.0
_TRY_TIMEOUT = 10.0
_MAX_BODY = 32 << 20
_WRONG_CLUSTER = 421
# The statuses which say that a try reached no server, or that its answer was lost.
_NO_SERVER = (408, _WRONG_CLUSTER, 502, 503, 504)
# No transaction has this ID, except by a chance of one in 2^64.
_FENCE = "/tx/1/abort"


@dataclass(frozen=True, slots=True)
class Request:
    path: str
    body: bytes | None = None
    """None makes it a GET."""
    space: str = ""
    """The path of the space, which comes before path."""
    writes: bool = False
    wait: float = 0
    """For how long the node may wait for a match."""
    streams: bool = False


STATUS = Request("/v1/status")


class Overdue(Exception):
    """A wait has had its time, partly on nodes that failed, and has had no effect."""


class _Stopped(Exception):
    """One of the call's stop flags is set."""


class _Trouble(Exception):
    """A try has failed in a way that another may not."""


class _Foreign(_Trouble):
    """The node is in another cluster than the client's."""


class Call:
    def __init__(
        self,
        cluster: Cluster,
        request: Request,
        *,
        stop: Sequence[Flag],
        patience: float | None = None,
        renews_within: float | None = None,
    ) -> None:
        """A renewal waits behind no other call, and each try of it has renews_within seconds."""
        if request.body and len(request.body) > _MAX_BODY:
            raise errors.TooLarge(f"the request has {len(request.body)} bytes; the limit is 32 MiB")
        self.in_doubt = False
        """After a failure, whether the write may have happened."""
        self.sent_at = now()
        """When the latest try began."""
        self._cluster = cluster
        self._request = request
        self._stop = stop
        self._patience = cluster.patience if patience is None else patience
        self._try_timeout = min(renews_within or math.inf, _TRY_TIMEOUT)
        self._queues = not request.wait and renews_within is None
        self._key = secrets.token_hex(16) if request.writes else None
        self._undecided_at = now()

    async def run(self, undo: Callable[[Reply], Awaitable[object]] | None = None) -> Reply:
        """Returns the answer.

        A stop flag makes it raise that flag's reason, unless it is too late to stop
        the write. KeyboardInterrupt and the cancellation of a task are always raised,
        and if they come too late, undo gets the answer first.
        """
        try:
            return await (self._run_in_turn() if self._queues else self._run())
        except (errors.Error, Overdue, GeneratorExit):
            raise
        except BaseException as interruption:
            if self.in_doubt:
                # In a task of its own, this outlasts a second interruption.
                retraction = self._cluster.spawn(self._retract(undo, interruption))
                await self._cluster.runtime.wait([retraction.done])
            raise

    async def open(self) -> Exchange:
        """Returns the exchange of a request that streams, for the caller to close."""
        try:
            return (await self._retry(self._request, self._stop, self._patience))[0]
        except _Stopped:
            self._raise_stop()

    async def try_once(self, node: Node, until: float) -> Reply:
        """Asks only one node. It may raise any Exception, so it is not for a write."""
        return (await self._try(node, self._request, self._stop, until))[1]

    async def _run_in_turn(self) -> Reply:
        cluster = self._cluster
        queued_at = now()
        async with cluster.runtime.turns:
            # Only a line that stands still uses up patience. Otherwise, in an outage, each
            # call would add its own to that of all those before it.
            self._patience -= now() - max(queued_at, cluster.served_at)
            if self._patience <= 0 and not any_set(self._stop):
                raise self._give_up("no node has served the calls before this one")
            return await self._run()

    async def _run(self) -> Reply:
        request = self._request
        overdue_at = now() + request.wait if request.wait else math.inf
        try:
            return (await self._retry(request, self._stop, self._patience, overdue_at))[1]
        except Overdue:
            reply = await self._settle(self._patience)
            if reply is None:
                raise
        except _Stopped:
            reply = await self._settle(CLEANUP_PATIENCE)
            if reply is None:
                self._raise_stop()
        return reply

    def _raise_stop(self) -> NoReturn:
        try:
            check(self._stop)
        except errors.Error as reason:
            raise reason from None
        raise AssertionError("a stop flag has no reason")

    async def _retract(
        self, undo: Callable[[Reply], Awaitable[object]] | None, interruption: BaseException
    ) -> None:
        try:
            reply = await self._settle(CLEANUP_PATIENCE)
            if reply is not None and undo:
                await undo(reply)
            elif reply is not None:
                interruption.add_note("tsd: the interrupted call had already taken effect")
        except errors.Error as error:
            if self.in_doubt:
                interruption.add_note(f"tsd: {error}")
                log.warning("a call to %s was interrupted: %s", self._request.space, error)

    async def _settle(self, patience: float) -> Reply | None:
        """Returns the answer to a write in doubt, or None once it can never happen."""
        fence = Request(_FENCE, b"{}", self._request.space, writes=True)
        deadline = now() + patience
        listen = 0.25
        while self.in_doubt:
            # The hang-up must reach the primary before the fence, or the wait is still there.
            await self._cluster.runtime.wait([], listen / 25)
            if now() >= deadline:
                raise self._give_up("no node has said whether it took effect")
            with contextlib.suppress(errors.KeyReused):
                with contextlib.suppress(errors.TransactionEnded):
                    await self._retry(fence, (), deadline - now())
                self.in_doubt = False
                break
            with contextlib.suppress(Overdue):
                return (await self._retry(self._request, (), deadline - now(), listen=listen))[1]
            listen *= 2
        return None

    async def _retry(
        self,
        request: Request,
        stop: Sequence[Flag],
        patience: float,
        overdue_at: float = math.inf,
        *,
        listen: float = math.inf,
    ) -> tuple[Exchange, Reply]:
        """Tries one node after another. Each try waits for at most listen seconds."""
        cluster = self._cluster
        give_up_at = now() + patience
        untrusted: set[Node] = set()
        foreign = ""
        for tries in itertools.count(1):
            if any_set(stop):
                raise _Stopped
            if not self.in_doubt:
                self._undecided_at = now()
            elif now() - self._undecided_at > _KEY_LIFE:
                raise self._give_up("the cluster may no longer have its answer")
            node = cluster.current
            began = self.sent_at = now()
            if request.wait:
                # The node ends the first try on time. It would give a later one the
                # whole wait again, since the bytes must be the same.
                until = min(overdue_at + (_ATTENDED if tries == 1 else 0), began + listen)
            else:
                until = min(give_up_at, began + self._try_timeout)
            try:
                return await self._try(node, request, stop, until)
            except (OSError, _Trouble) as error:
                if any_set(stop):
                    raise _Stopped from None
                trouble = f"{node.address}: {str(error) or 'it does not answer'}"
                if isinstance(error, ssl.SSLCertVerificationError):
                    untrusted.add(node)
                if isinstance(error, _Foreign):
                    foreign = trouble
            log.debug("a call failed at %s", trouble)
            cluster.leave(node)
            if request.wait and (tries == 1 or self._undecided_at > began + _ATTENDED):
                give_up_at = now() + patience  # Time spent waiting for a match does not count.
            if tries >= len(cluster.nodes):
                pause = min(0.02 * tries, 0.5) * random.uniform(0.5, 1)
                await cluster.runtime.wait(stop, min(pause, give_up_at - now()))
            if now() >= give_up_at or untrusted.issuperset(cluster.nodes):
                break
            if now() >= overdue_at:
                raise Overdue
        causes = dict.fromkeys([trouble, foreign, cluster.withheld])
        raise self._give_up("; ".join(filter(None, causes)))

    async def _try(
        self, node: Node, request: Request, stop: Sequence[Flag], until: float
    ) -> tuple[Exchange, Reply]:
        exchange = await self._cluster.open(node, math.inf if request.wait else until)
        response = exchange.response
        was_in_doubt = self.in_doubt
        with contextlib.ExitStack() as cleanup:
            cleanup.callback(exchange.close)
            self.in_doubt = request.writes
            await exchange.send(request.space + request.path, request.body, self._key, until)
            while not response.complete:
                if request.streams and response.status == 200:
                    cleanup.pop_all()
                    return exchange, {}
                if now() >= until and not (request.wait and response.status):
                    raise Overdue if request.wait else _Trouble("it does not answer")
                await exchange.receive(math.inf if response.status else until, stop)
                if request.wait and node.heard > exchange.started + _ATTENDED:
                    self._note_undecided(node.heard)
        if self._queues and response.status not in _NO_SERVER:
            self._cluster.served_at = now()
        if response.status != 200:
            self._refused(request, response, was_in_doubt)
        try:
            reply = json.loads(response.body)
        except ValueError:
            raise _Trouble("its reply is not JSON") from None
        if request is STATUS:
            _check_status(reply, self._cluster.name)
        return exchange, reply

    def _note_undecided(self, instant: float) -> None:
        # After a long pause of this process, silence proves nothing: the answer may
        # have been sent meanwhile, on a connection that has since been dropped.
        if instant - self._undecided_at < _KEY_LIFE:
            self._undecided_at = instant

    def _refused(self, request: Request, response: Response, was_in_doubt: bool) -> NoReturn:
        """Raises what a refusal means, and notes what it says of the write."""
        error = _read_error(response)
        if response.status == _WRONG_CLUSTER:
            self.in_doubt = was_in_doubt
            raise _Foreign(str(error))
        if response.status in _NO_SERVER:
            # A node that stops says "unavailable" of a wait, whether or not it has just ended.
            if isinstance(error, errors.Unavailable) and not request.wait:
                self.in_doubt = was_in_doubt
            raise _Trouble(str(error))
        if isinstance(error, errors.KeyReused):
            raise error
        # These come from before the cluster looks for an earlier try's answer.
        early = type(error) in (errors.Unauthenticated, errors.Denied, errors.Limit, errors.Error)
        if request.writes and (response.status == 500 or (early and was_in_doubt)):
            raise self._give_up(str(error))
        self.in_doubt = False
        raise error

    def _give_up(self, reason: str) -> errors.Error:
        if self.in_doubt:
            return errors.UnknownOutcome(f"the outcome is unknown: {reason}")
        return errors.Unavailable(f"the cluster is unavailable: {reason}")


def _check_status(status: object, chosen: str) -> None:
    """Passes over a node in no cluster, and one of another that has ignored Tsd-Cluster."""
    if not isinstance(status, dict) or "nodes" not in status:
        raise _Trouble("it is not a tsd node")
    name = status.get("cluster")
    if not name and not chosen:
        raise _Trouble("it is in no cluster yet")
    if name and chosen and name != chosen:
        raise _Foreign(f"it is in the cluster {name}, and this client uses {chosen}")


def _read_error(response: Response) -> errors.Error:
    try:
        error = json.loads(response.body)["error"]
        return errors.from_code(error["code"], error["message"])
    except (ValueError, LookupError, TypeError):  # It is from a proxy, or from net/http itself.
        kind = errors.TooLarge if response.status in (413, 414, 431) else errors.Error
        return kind(f"HTTP {response.status}: {response.body[:200].decode(errors='replace')!r}")

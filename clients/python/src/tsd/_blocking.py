"""The blocking form: the core's own objects, with each coroutine run to its end."""

import functools
import inspect
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

from . import _client, _lock, _space, _transaction, _watch
from ._cluster import TLS, Cluster
from ._membership import Membership
from ._records import Event, Match, State
from ._threads import Threads, run

Core = TypeVar("Core")
P = ParamSpec("P")
T = TypeVar("T")


class _Wrapper(Generic[Core]):
    def __init__(self, core: Core) -> None:
        self._core = core


def _blocking(
    method: Callable[Concatenate[Core, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[_Wrapper[Core], P], T]:
    """Returns the blocking form of a method, with the same signature and documentation."""

    def call(self: _Wrapper[Core], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run(method(self._core, *args, **kwargs))

    functools.update_wrapper(call, method)
    return call


def _direct(
    method: Callable[Concatenate[Core, P], T],
) -> Callable[Concatenate[_Wrapper[Core], P], T]:
    """Passes on a method that never waits."""

    def call(self: _Wrapper[Core], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return method(self._core, *args, **kwargs)

    functools.update_wrapper(call, method)
    return call


def _iterate(items: AsyncIterator[T]) -> Iterator[T]:
    async def following() -> T | None:
        return await anext(items, None)

    return iter(lambda: run(following()), None)


class Transaction(_Wrapper[_transaction.Transaction]):
    take = _blocking(_transaction.Transaction.take)
    take_many = _blocking(_transaction.Transaction.take_many)
    out = _direct(_transaction.Transaction.out)
    commit = _blocking(_transaction.Transaction.commit)
    abort = _blocking(_transaction.Transaction.abort)
    wait_ended = _blocking(_transaction.Transaction.wait_ended)

    @property
    def ended(self) -> bool:
        return self._core.ended

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        run(self._core.__aexit__(kind))


class Watch(_Wrapper[_watch.Watch]):
    next = _blocking(_watch.Watch.next)
    close = _direct(_watch.Watch.close)

    @property
    def position(self) -> str:
        return self._core.position

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Event:
        try:
            return run(self._core.__anext__())
        except StopAsyncIteration:
            raise StopIteration from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Lock(_Wrapper[_lock.Lock]):
    acquire = _blocking(_lock.Lock.acquire)
    release = _blocking(_lock.Lock.release)
    wait_lost = _blocking(_lock.Lock.wait_lost)

    @property
    def token(self) -> int:
        return self._core.token

    @property
    def lost(self) -> bool:
        return self._core.lost

    def __enter__(self) -> Self:
        run(self._core.__aenter__())
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        run(self._core.__aexit__(kind))


class Space(_Wrapper[_space.Space]):
    out = _blocking(_space.Space.out)
    out_many = _blocking(_space.Space.out_many)
    eval = _blocking(_space.Space.eval)
    take = _blocking(_space.Space.take)
    take_many = _blocking(_space.Space.take_many)
    read = _blocking(_space.Space.read)
    read_many = _blocking(_space.Space.read_many)
    count = _blocking(_space.Space.count)
    renew = _blocking(_space.Space.renew)
    cancel = _blocking(_space.Space.cancel)
    describe = _blocking(_space.Space.describe)
    work = _blocking(_space.Space.work)
    retry = _blocking(_space.Space.retry)

    @property
    def name(self) -> str:
        return self._core.name

    def all(
        self, *template: object, state: State | None = None, after: int | None = None
    ) -> Iterator[Match]:
        return _iterate(self._core.all(*template, state=state, after=after))

    def transaction(self, *, lease: float = _transaction.DEFAULT_LEASE) -> Transaction:
        return Transaction(self._core.transaction(lease=lease))

    def watch(self, *template: object, start: str = _watch.NOW) -> Watch:
        return Watch(run(self._core.watch(*template, start=start).__aenter__()))

    def lock(
        self, name: str, *, ttl: float = _transaction.DEFAULT_LEASE, timeout: float | None = None
    ) -> Lock:
        return Lock(self._core.lock(name, ttl=ttl, timeout=timeout))


class Client(_Wrapper[_client.Client]):
    spaces = _blocking(_client.Client.spaces)
    status = _blocking(_client.Client.status)
    close = _blocking(_client.Client.close)

    def space(self, name: str) -> Space:
        return Space(self._core.space(name))

    def membership(self) -> Iterator[Membership]:
        return _iterate(self._core.membership())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(
    addresses: str | Iterable[str],
    *,
    token: str | None = None,
    tls: TLS = False,
    insecure: bool = False,
    patience: float = _client.DEFAULT_PATIENCE,
    discover: bool = True,
) -> Client:
    """Connects to the cluster that has a node at any of the addresses.

    addresses is a list, or a string with commas. The client uses the first node that
    answers, and keeps to that node's cluster for life. It also learns of the other members,
    unless discover is False. It raises Invalid if the addresses are of two clusters, and
    Unsupported if the servers must be upgraded first.

    tls is True to trust the system's authorities, the path of an authority's
    certificate, or an ssl.SSLContext. Without TLS the token goes only to loopback
    addresses, unless insecure is True.

    patience is how many seconds this or any call goes on while no node serves it. Time
    spent waiting for a match does not count.
    """
    cluster = Cluster(
        Threads(),
        addresses,
        token=token,
        tls=tls,
        insecure=insecure,
        patience=patience,
        discover=discover,
    )
    return Client(run(_client.Client(cluster)._open()))


def _share_documentation(wrapper: type, core: type) -> None:
    """Lets help() show the core's documentation, so that it is written once."""
    wrapper.__doc__ = core.__doc__
    for name, member in vars(wrapper).items():
        if not name.startswith("_"):
            member.__doc__ = inspect.getdoc(getattr(core, name))


_share_documentation(Transaction, _transaction.Transaction)
_share_documentation(Watch, _watch.Watch)
_share_documentation(Lock, _lock.Lock)
_share_documentation(Space, _space.Space)
_share_documentation(Client, _client.Client)

"""The asyncio form of the client. Matchers, records and errors are those of package tsd.

    async with tsd.aio.connect("127.0.0.1:7654") as client:
        await client.space("jobs").out("square", 7)

A client belongs to the event loop in which it was connected.
"""

from collections.abc import Iterable

from ._asyncio import EventLoop
from ._client import DEFAULT_PATIENCE, Client
from ._cluster import TLS, Cluster
from ._lock import Lock
from ._opening import Opening
from ._space import Space
from ._transaction import Transaction
from ._watch import Watch

__all__ = ["Client", "Lock", "Space", "Transaction", "Watch", "connect"]


def connect(
    addresses: str | Iterable[str],
    *,
    token: str | None = None,
    tls: TLS = False,
    insecure: bool = False,
    patience: float = DEFAULT_PATIENCE,
    discover: bool = True,
) -> Opening[Client]:
    """Connects as tsd.connect does. Await the result, or use it in "async with"."""
    cluster = Cluster(
        EventLoop(),
        addresses,
        token=token,
        tls=tls,
        insecure=insecure,
        patience=patience,
        discover=discover,
    )
    return Opening(Client(cluster)._open)

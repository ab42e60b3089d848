"""Follows which nodes make up the cluster."""

from collections.abc import AsyncIterator
from dataclasses import dataclass

from ._cluster import Cluster
from ._errors import Closed, Limit, Unavailable
from ._records import Reply
from ._status import read_status

_INTERVAL = 0.5


@dataclass(frozen=True, slots=True)
class Member:
    """A node of the cluster. Its ID lasts, while its address may change."""

    id: str
    addr: str


@dataclass(frozen=True, slots=True)
class Membership:
    """The members of a view, and how they differ from those that were last reported."""

    view: int
    reason: str
    members: list[Member]
    added: list[Member]
    deleted: list[Member]


async def follow(cluster: Cluster) -> AsyncIterator[Membership]:
    known: list[Member] = []
    latest = (0, 0)
    while not cluster.closed.is_set:
        try:
            status = await read_status(cluster)
        except (Closed, Limit, Unavailable):
            status = None
        # After a failover the answer may come from a node that is behind.
        if status and (status["epoch"], status["view"]) > latest:
            latest = (status["epoch"], status["view"])
            change = _compare(status, known)
            known = change.members.copy()
            if change.added or change.deleted:
                yield change
        await cluster.runtime.wait([cluster.closed], _INTERVAL)


def _compare(status: Reply, known: list[Member]) -> Membership:
    nodes = [node for node in status["nodes"] if node["state"] not in ("down", "killed")]
    members = [Member(node["id"], node["addr"]) for node in nodes]
    reason = status["history"][-1]["reason"] if status["history"] else ""
    return Membership(
        status["view"], reason, members, _without(members, known), _without(known, members)
    )


def _without(these: list[Member], those: list[Member]) -> list[Member]:
    ids = {member.id for member in those}
    return [member for member in these if member.id not in ids]

"""What a client learns from GET /v1/status: which cluster it serves, and that cluster's nodes."""

import contextlib

from ._call import CLEANUP_PATIENCE, STATUS, Call
from ._cluster import Cluster, Node
from ._errors import Error, Invalid, Unsupported
from ._records import Reply
from ._runtime import now

_LEAST_VERSION = 3
_UPGRADE_POLL = 0.1
# How long connecting waits for an address that the cluster does not list.
_STRANGER_TIMEOUT = 2.0
_MEMBERS_LIFE = 60.0


async def choose_cluster(cluster: Cluster) -> None:
    """Ties the client, for life, to the cluster of the first node that answers."""
    status = await _await_version(cluster)
    await _check_strangers(cluster, status)
    cluster.name = status["cluster"]
    _learn(cluster, status)


async def read_status(cluster: Cluster, patience: float | None = None) -> Reply:
    """Returns a node's account of the cluster, and learns the members from it."""
    status = await Call(cluster, STATUS, stop=[cluster.closed], patience=patience).run()
    _learn(cluster, status)
    return status


def refresh_members(cluster: Cluster) -> None:
    """Looks the members up in the background, after a failover and from time to time."""

    async def refresh() -> None:
        with contextlib.suppress(Error):
            await read_status(cluster, CLEANUP_PATIENCE)

    if cluster.discover and now() - cluster.members_known_at > _MEMBERS_LIFE:
        cluster.members_known_at = now()
        cluster.spawn(refresh())


def _learn(cluster: Cluster, status: Reply) -> None:
    if cluster.discover and status["nodes"]:
        cluster.learn(node["addr"] for node in status["nodes"])
    cluster.members_known_at = now()


async def _await_version(cluster: Cluster) -> Reply:
    """Returns the status of a cluster that is new enough."""
    give_up_at = now() + cluster.patience
    while True:
        status = await Call(cluster, STATUS, stop=[cluster.closed]).run()
        if status.get("cluster_version", 0) >= _LEAST_VERSION:
            return status
        # A cluster that has just restarted on new binaries is about to raise its version.
        upgrading = any(node.get("version", 0) >= _LEAST_VERSION for node in status["nodes"])
        if not upgrading or now() >= give_up_at:
            raise Unsupported(
                f"the cluster at {cluster.current.address} is older than version "
                f"{_LEAST_VERSION}, which this client needs; upgrade the servers first"
            )
        await cluster.runtime.wait([cluster.closed], _UPGRADE_POLL)


async def _check_strangers(cluster: Cluster, status: Reply) -> None:
    """Raises if an address that the user gave, and the status lacks, is in another cluster."""
    deadline = now() + _STRANGER_TIMEOUT
    first = cluster.current.address
    listed = {first, *(node["addr"] for node in status["nodes"])}

    async def ask(node: Node) -> object:
        call = Call(cluster, STATUS, stop=[cluster.closed])
        return (await call.try_once(node, deadline))["cluster"]

    strangers = [node for node in cluster.nodes if node.address not in listed]
    tasks = {node.address: cluster.runtime.spawn(ask(node)) for node in strangers}
    for address, task in tasks.items():
        await cluster.runtime.wait([task.done], deadline - now())
        # A task that failed has no result: its node is unreachable, or in no cluster yet.
        if task.result not in (None, status["cluster"]):
            raise Invalid(
                f"{first} is in the cluster {status['cluster']}, but {address} is in the "
                f"cluster {task.result}; give the addresses of only one cluster"
            )

"""A client, and the calls that concern no one space."""

import urllib.parse
from collections.abc import AsyncIterator
from typing import Any, Self

from ._call import Call, Request
from ._cluster import Cluster
from ._membership import Membership, follow
from ._records import SpaceInfo, read_space
from ._routes import Routes
from ._space import Space
from ._status import choose_cluster, read_status

DEFAULT_PATIENCE = 30.0


class Client:
    """A connection to a cluster. It serves any number of calls at once, so a program needs one."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def space(self, name: str) -> Space:
        """Returns a space. It sends nothing, since a space exists as soon as it is used."""
        return Space(Routes(self._cluster, name))

    async def spaces(self) -> list[SpaceInfo]:
        """Lists, by name, the spaces in use that the token may read."""
        spaces: list[SpaceInfo] = []
        while True:
            query = "?" + urllib.parse.urlencode({"after": spaces[-1].name}) if spaces else ""
            call = Call(self._cluster, Request(f"/v1/spaces{query}"), stop=[self._cluster.closed])
            page = await call.run()
            spaces += map(read_space, page["spaces"])
            if not page.get("more"):
                return spaces

    async def status(self) -> dict[str, Any]:
        """Returns the cluster's view, members and history, as GET /v1/status gives them."""
        return await read_status(self._cluster)

    def membership(self) -> AsyncIterator[Membership]:
        """Yields the cluster's members, and then each change of them, until the client is closed.

        It asks twice a second, and so may skip changes that undo each other.
        """
        return follow(self._cluster)

    async def close(self) -> None:
        """Stops the workers, aborts the transactions, releases the locks, and disconnects.

        A call in progress raises Closed, unless it is too late to stop it.
        """
        await self._cluster.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _open(self) -> Self:
        try:
            await choose_cluster(self._cluster)
        except BaseException:
            await self.close()
            raise
        return self

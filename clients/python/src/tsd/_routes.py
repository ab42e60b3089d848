"""The requests on one space, for the public objects that are built on them."""

import urllib.parse
from collections.abc import Awaitable, Callable, Sequence

from ._call import Call, Overdue, Request
from ._cluster import Cluster
from ._errors import Invalid
from ._records import Reply
from ._runtime import Flag, now
from ._status import refresh_members
from ._values import check_text, dumps, duration

Body = dict[str, object]
Undo = Callable[[Reply], Awaitable[object]]

_MAX_NAME = 255
# A longer wait is made of several, and loses its place in the line between them.
_MAX_WAIT = 30 * 24 * 3600.0


class Routes:
    def __init__(self, cluster: Cluster, name: str) -> None:
        if not isinstance(name, str) or not 0 < len(check_text(name).encode()) <= _MAX_NAME:
            raise Invalid(f"a space's name is a string of 1 to {_MAX_NAME} bytes, not {name!r:.60}")
        self.cluster = cluster
        self.runtime = cluster.runtime
        self.name = name
        # A name of dots would otherwise be a step in the path.
        self.path = "/v1/spaces/" + urllib.parse.quote(name, safe="").replace(".", "%2E")

    def call(
        self,
        route: str,
        body: Body | None,
        *,
        writes: bool = False,
        wait: float = 0,
        stop: Sequence[Flag] | None = None,
        patience: float | None = None,
        renews_within: float | None = None,
    ) -> Call:
        """Prepares a call, without the fields that are None.

        Closing the client stops it, unless it is given other stop flags.
        """
        refresh_members(self.cluster)
        sent = None if body is None else dumps({k: v for k, v in body.items() if v is not None})
        return Call(
            self.cluster,
            Request(route, sent, self.path, writes, wait),
            stop=[self.cluster.closed] if stop is None else stop,
            patience=patience,
            renews_within=renews_within,
        )

    async def find(
        self,
        verb: str,
        body: Body,
        timeout: float,
        *,
        stop: Sequence[Flag] = (),
        undo: Undo | None = None,
        on_doubt: Callable[[], object] | None = None,
    ) -> Reply:
        """Runs "in" or "rd". If it fails and may have taken something, it calls on_doubt."""
        deadline = now() + timeout
        stop = [*stop, self.cluster.closed]
        while True:
            wait = min(timeout, _MAX_WAIT)
            call = self.call(
                f"/{verb}" if wait else f"/{verb}p",
                {**body, "timeout": duration("timeout", wait, zero=True)},
                writes=verb == "in",
                wait=wait,
                stop=stop,
            )
            try:
                reply = await call.run(undo)
                if reply["matches"] or wait == timeout:
                    return reply
            except Overdue:
                pass  # No node has said that there is no match, so look once more.
            except BaseException:
                if call.in_doubt and on_doubt:
                    on_doubt()
                raise
            timeout = max(deadline - now(), 0)

"""What replies are read into."""

from dataclasses import dataclass
from typing import Any, Literal

from ._values import Fields, decode_tuple

Reply = dict[str, Any]
State = Literal["ready", "held", "delayed", "any"]


@dataclass(frozen=True, slots=True)
class Match:
    """A tuple, with what the space knows of it.

    Only a read that names a state is told the state and the times, which are in seconds.
    """

    id: int
    """Names the tuple within its space. Later tuples have greater IDs."""
    tuple: Fields
    attempts: int
    """How many transactions took the tuple and did not commit."""
    state: State | None = None
    age: float | None = None
    ttl: float | None = None
    """The time left until it expires."""
    due: float | None = None
    """The time left until it is ready."""


@dataclass(frozen=True, slots=True)
class Event:
    """A committed change to a tuple. One that is cancelled is an "in"."""

    kind: Literal["out", "in", "expire"]
    id: int
    tuple: Fields
    attempts: int


@dataclass(frozen=True, slots=True)
class SpaceInfo:
    """Describes a space."""

    name: str
    tuples: int
    """The number of ready tuples."""
    held: int
    delayed: int
    oldest: float
    """The age of the oldest ready tuple, in seconds."""
    bytes: int
    waiters: int
    transactions: int


def read_matches(reply: Reply) -> list[Match]:
    return [
        Match(
            id=int(match["id"]),
            tuple=decode_tuple(match["tuple"]),
            attempts=match["attempts"],
            state=match.get("state"),
            age=_seconds(match.get("age")),
            ttl=_seconds(match.get("ttl")),
            due=_seconds(match.get("due")),
        )
        for match in reply["matches"]
    ]


def read_space(space: Reply) -> SpaceInfo:
    return SpaceInfo(
        name=space["name"],
        tuples=space["tuples"],
        held=space["held"],
        delayed=space["delayed"],
        oldest=_seconds(space["oldest"]) or 0.0,
        bytes=space["bytes"],
        waiters=space["waiters"],
        transactions=space["transactions"],
    )


def _seconds(text: str | None) -> float | None:
    return None if text is None else float(text.removesuffix("s"))

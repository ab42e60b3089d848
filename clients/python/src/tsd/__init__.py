"""A client of tsd, a distributed tuplespace. Its asyncio form is tsd.aio.

    with tsd.connect("127.0.0.1:7654") as client:
        jobs = client.space("jobs")
        jobs.out("square", 7)
        _, n = jobs.take("square", int)

The client moves from node to node and retries by itself, so a call outlasts the
failure of a node, and takes effect once. A call that raises a tsd.Error has changed
nothing, unless the error is UnknownOutcome.
"""

from . import aio
from ._attempt import GiveUp, Job
from ._blocking import Client, Lock, Space, Transaction, Watch, connect
from ._errors import (
    Behind,
    Closed,
    Denied,
    Error,
    Full,
    Invalid,
    Limit,
    LockLost,
    NotFound,
    TooLarge,
    TransactionEnded,
    Unauthenticated,
    Unavailable,
    UnknownOutcome,
    Unsupported,
)
from ._membership import Member, Membership
from ._records import Event, Match, SpaceInfo, State
from ._values import ANY, NUMBER, MapWith, Matcher, OneOf, Prefix, Range, Regex
from ._worker import Summary

__all__ = [
    "ANY",
    "NUMBER",
    "Behind",
    "Client",
    "Closed",
    "Denied",
    "Error",
    "Event",
    "Full",
    "GiveUp",
    "Invalid",
    "Job",
    "Limit",
    "Lock",
    "LockLost",
    "MapWith",
    "Match",
    "Matcher",
    "Member",
    "Membership",
    "NotFound",
    "OneOf",
    "Prefix",
    "Range",
    "Regex",
    "Space",
    "SpaceInfo",
    "State",
    "Summary",
    "TooLarge",
    "Transaction",
    "TransactionEnded",
    "Unauthenticated",
    "Unavailable",
    "UnknownOutcome",
    "Unsupported",
    "Watch",
    "aio",
    "connect",
]

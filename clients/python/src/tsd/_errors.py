"""The kinds of failure."""

from typing import ClassVar


class Error(Exception):
    """A call failed. It has changed nothing, unless the error is UnknownOutcome."""

    code: ClassVar[str] = "internal"
    """The name of the failure in the HTTP API."""


class Invalid(Error, ValueError):
    """An argument is malformed."""

    code = "invalid"


class TooLarge(Invalid):
    """A tuple, a template or a request is past a limit of size or depth."""

    code = "too_large"


class Unauthenticated(Error):
    """The token is missing or wrong."""

    code = "unauthenticated"


class Denied(Error):
    """The token lacks the right."""

    code = "denied"


class NotFound(Error):
    """No tuple has the ID: it has expired, or been taken."""

    code = "not_found"


class TransactionEnded(Error):
    """The transaction is over: committed, aborted, or out of lease."""

    code = "tx_ended"


class Behind(Error):
    """The next events of a watch, or the instant of a listing, are no longer kept."""

    code = "behind"


class Limit(Error):
    """There are too many waiters, watches or transactions at the moment."""

    code = "limit"


class Full(Error):
    """The cluster has reached --max-bytes. Takes still work."""

    code = "full"


class Unsupported(Error):
    """The cluster is too old for this client, so its servers must be upgraded first."""

    code = "unsupported"


class Unavailable(Error):
    """No node served the call within the client's patience."""

    code = "unavailable"


class UnknownOutcome(Error):
    """A write or a take was sent and no answer came. It took effect once, or not at all."""

    code = "unknown_outcome"


class Closed(Error):
    """The client, or the watch, is closed."""

    code = "closed"


class LockLost(Error):
    """The lock was not renewed in time, so another may hold it."""

    code = "lock_lost"


class KeyReused(Error):
    """Another request has the same Idempotency-Key."""

    code = "key_reused"


_BY_CODE = {kind.code: kind for kind in (*Error.__subclasses__(), TooLarge)}


def from_code(code: str, message: str) -> Error:
    """Returns the error that a node has sent."""
    return _BY_CODE.get(code, Error)(message)


# A traceback should name an error as a program does.
for _kind in (Error, *_BY_CODE.values()):
    _kind.__module__ = "tsd"

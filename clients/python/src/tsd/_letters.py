"""Dead letters: the tuples that stand for the jobs on which a worker gave up.

A letter is ("failed", [the job's fields], reason). Where that would be too large or
too deep, the letter has only a stub of the job, and the job's JSON form is cut into
("failed-part", key, index, count, bytes). The other clients and tsctl do the same.
"""

import contextlib
import json
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from ._errors import Error, Invalid
from ._routes import Routes
from ._transaction import DEFAULT_LEASE, Lease, Outs
from ._values import ANY, Fields, decode_tuple, dumps, encode_template, encode_tuple

FAILED = "failed"
PART = "failed-part"

_MAX_REASON = 1000
_MAX_FORCED_REASON = 40
_MAX_STUB_FIELD = 256
_MAX_PART = 512 << 10
_MAX_PARTS = 10_000
_PARTS_NOTE = re.compile(r" \[whole job in failed-part ([0-9a-f]{16})\]\Z")
_MATCHES_LETTERS = (
    'the template also matches ("failed", job, reason) or its parts, so failed jobs would be '
    "taken again; fix its first field, or leave max_attempts out"
)


@dataclass
class Letter:
    job: Fields
    reason: str
    split: bool = False
    """Whether the job goes into parts."""
    forced: bool = False
    """Whether it must fit in the reserve of a full cluster."""

    def outs(self) -> Outs:
        outs = Outs()
        reason = _cut(self.reason, _MAX_FORCED_REASON if self.forced else _MAX_REASON)
        if _PARTS_NOTE.search(reason):  # The letter would seem to have parts.
            reason = reason.removesuffix("]")
        if not self.split:
            outs.add((FAILED, self.job, reason))
            return outs
        key = secrets.token_hex(8)
        stub = [_shrink(field) for field in self.job]
        outs.add((FAILED, stub, f"{reason} [whole job in {PART} {key}]"))
        whole = dumps(encode_tuple(self.job))
        starts = range(0, len(whole), _MAX_PART)
        for index, start in enumerate(starts):
            outs.add((PART, key, index, len(starts), whole[start : start + _MAX_PART]))
        return outs


def _cut(text: str, limit: int) -> str:
    return text[:limit].encode(errors="replace")[:limit].decode(errors="ignore")


def _shrink(field: object) -> object:
    match field:
        case str():
            return _cut(field, _MAX_STUB_FIELD)
        case bytes():
            return field[:_MAX_STUB_FIELD]
        case list() | dict():
            return type(field)()
    return field


def check_template(template: Sequence[object]) -> None:
    """Refuses a worker's template that plainly matches letters. check_job finds the others."""
    fits = [(FAILED, str), (list,), (str,)]
    open_ended = template[-1] is ...
    fields = template[:-1] if open_ended else template
    if len(fields) == len(fits) or (open_ended and len(fields) < len(fits)):
        pairs = zip(fields, fits, strict=False)
        if all(field in (ANY, object, *choices) for field, choices in pairs):
            raise Invalid(_MATCHES_LETTERS)


def check_job(fields: Fields) -> None:
    """Refuses a letter or a part, which a worker that gives jobs up might nest for ever."""
    match fields:
        case ("failed", list(), str()) | ("failed-part", str(), int(), int(), bytes()):
            raise Invalid(_MATCHES_LETTERS)


async def retry(routes: Routes, template: Fields) -> int:
    """Turns the letters of the jobs that match into jobs again, and returns their number."""
    encode_template(template)
    letters = {"template": encode_template((FAILED, template, str))}
    # A job that fails again at once must not keep this going.
    limit = (await routes.call("/count", dict(letters)).run())["count"]
    retried = 0
    broken: list[Error] = []
    async with contextlib.AsyncExitStack() as held:
        for _ in range(limit):
            async with contextlib.AsyncExitStack() as cleanup:
                lease = Lease(routes, DEFAULT_LEASE)
                cleanup.push_async_callback(lease.let_go)
                taken = await lease.take({**letters}, 0, ())
                if not taken:
                    break
                try:
                    await _revive(lease, taken[0].tuple)
                    retried += 1
                except Invalid as error:
                    # It stays held for now, or every later take would find it again.
                    broken.append(error)
                    held.push_async_exit(cleanup.pop_all())
    if broken:
        raise Invalid(f"retried {retried} jobs, and left {len(broken)} letters: {broken[0]}")
    return retried


async def _revive(lease: Lease, letter: Fields) -> None:
    _, job, reason = letter
    note = _PARTS_NOTE.search(reason)
    if note:
        job = await _take_parts(lease, note[1])
    outs = Outs()
    outs.add(tuple(job))
    await lease.commit(outs)


async def _take_parts(lease: Lease, key: str) -> Fields:
    template = encode_template((PART, key, int, int, bytes))
    taken = await lease.take({"template": template, "max": _MAX_PARTS}, 0, ())
    parts = sorted(match.tuple[2:] for match in taken)
    if not parts or [part[:2] for part in parts] != [(i, len(parts)) for i in range(len(parts))]:
        raise Invalid(f"some of the tuples ({PART!r}, {key!r}, ...) are missing")
    try:
        return decode_tuple(json.loads(b"".join(part[2] for part in parts)))
    except (ValueError, TypeError):
        raise Invalid(f"the tuples ({PART!r}, {key!r}, ...) do not hold a job") from None

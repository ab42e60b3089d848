"""Fields, matchers and durations, to and from the JSON form."""

import base64
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final

from ._errors import Invalid, TooLarge

Fields = tuple[Any, ...]

# Nodes enforce the exact limit. This one only stops a value that contains itself.
_MAX_DEPTH = 64
_TAGS = frozenset(["$bytes", "$int", "$map", "$type", "$range", "$prefix", "$regex", "$oneof"])
_REST = "$rest"
_FORMALS: dict[type, str] = {
    object: "any",
    int: "int",
    float: "float",
    str: "string",
    bool: "bool",
    bytes: "bytes",
    list: "list",
    dict: "map",
}


class Matcher:
    """A part of a template that matches more than one value."""


@dataclass(frozen=True)
class _Wildcard(Matcher):
    kind: str

    def __repr__(self) -> str:
        return f"tsd.{self.kind.upper()}"


ANY: Final[Matcher] = _Wildcard("any")
"""Matches any field."""
NUMBER: Final[Matcher] = _Wildcard("number")
"""Matches any int or float."""


@dataclass(frozen=True)
class Range(Matcher):
    """Matches the numbers or strings from low to high, ends included. None is an open end."""

    low: float | str | None = None
    high: float | str | None = None


@dataclass(frozen=True)
class Prefix(Matcher):
    """Matches the strings that start with text."""

    text: str


@dataclass(frozen=True)
class Regex(Matcher):
    """Matches the strings in which an RE2 search finds the pattern."""

    pattern: str


@dataclass(frozen=True, init=False)
class OneOf(Matcher):
    """Matches what any of the choices matches."""

    choices: tuple[object, ...]

    def __init__(self, *choices: object) -> None:
        object.__setattr__(self, "choices", choices)


@dataclass(frozen=True)
class MapWith(Matcher):
    """Matches the maps that have these entries, whatever others they have."""

    entries: Mapping[str, object]


def spread(arguments: Fields) -> Fields:
    """Returns the fields that a call's arguments stand for: a lone tuple is all of them."""
    if len(arguments) == 1 and isinstance(arguments[0], tuple):
        return arguments[0]
    return arguments


def encode_tuple(fields: Sequence[object]) -> list[object]:
    """Returns a copy of a tuple that is ready for json.dumps."""
    return _encode_fields(fields, "tuple")


def encode_template(fields: Sequence[object]) -> list[object]:
    """Returns a copy of a template that is ready for json.dumps."""
    return _encode_fields(fields, "template")


def _encode_fields(fields: object, what: str) -> list[object]:
    if not isinstance(fields, tuple | list) or not fields:
        raise Invalid(f"a {what} is one or more fields, such as ('job', 42), not {fields!r:.60}")
    return [_encode(field, what == "template", 0) for field in fields]


def _encode(value: object, matchers: bool, depth: int) -> object:
    if depth > _MAX_DEPTH:
        raise TooLarge("a field is nested too deep, or contains itself")
    match value:
        case None:
            return None
        case str():
            return check_text(value)
        case int():
            if not -(2**63) <= value < 2**63:
                raise Invalid("an int must fit in 64 bits")
            return value
        case float():
            if not math.isfinite(value):
                raise Invalid(f"a float must be finite, not {value}")
            return value
        case bytes() | bytearray() | memoryview():
            return {"$bytes": base64.b64encode(bytes(value)).decode()}
        case list() | tuple():
            return [_encode(item, matchers, depth + 1) for item in value]
        case Mapping():
            entries = _encode_entries(value, matchers, depth)
            reads_as_tag = _REST in entries or (len(entries) == 1 and entries.keys() <= _TAGS)
            return {"$map": entries} if reads_as_tag else entries
    if not matchers:
        raise Invalid(
            f"a tuple cannot hold {value!r:.60}; a field is None, "
            "a bool, an int, a float, a str, bytes, a list or a dict"
        )
    return _encode_matcher(value, depth)


def _encode_entries(entries: Mapping[Any, object], matchers: bool, depth: int) -> dict[str, object]:
    for key in entries:
        if not isinstance(key, str):
            raise Invalid(f"a dict's keys must be strings, not {key!r:.60}")
    return {check_text(key): _encode(value, matchers, depth + 1) for key, value in entries.items()}


def _encode_matcher(matcher: object, depth: int) -> object:
    match matcher:
        case _ if matcher is ...:
            return {_REST: True}
        case type() if matcher in _FORMALS:
            return {"$type": _FORMALS[matcher]}
        case _Wildcard(kind):
            return {"$type": kind}
        case Range(low, high):
            return {"$range": _encode([low, high], False, depth)}
        case Prefix(str(text)):
            return {"$prefix": check_text(text)}
        case Regex(str(pattern)):
            return {"$regex": check_text(pattern)}
        case OneOf(choices):
            return {"$oneof": _encode(choices, True, depth)}
        case MapWith(Mapping() as entries):
            if _REST in entries:
                raise Invalid(f"MapWith cannot ask for the key {_REST}")
            return {**_encode_entries(entries, True, depth), _REST: True}
    raise Invalid(
        f"a template cannot hold {matcher!r:.60}; use a value, a matcher, "
        "or one of the types int, float, str, bool, bytes, list and dict"
    )


def check_text(text: str) -> str:
    """Returns text, unless it is not valid Unicode."""
    if not text.isascii():
        try:
            text.encode()
        except UnicodeEncodeError:
            raise Invalid(
                f"the string {text!r:.60} has a lone surrogate; "
                "send it as bytes, such as os.fsencode gives for a file's name"
            ) from None
    return text


def decode_tuple(fields: list[Any]) -> Fields:
    """Returns the tuple whose JSON form json.loads has read."""
    return tuple(map(_decode, fields))


def _decode(value: object) -> object:
    if isinstance(value, list):
        return list(map(_decode, value))
    if not isinstance(value, dict):
        return value
    entries = value
    if len(value) == 1:
        if "$bytes" in value:
            return base64.b64decode(value["$bytes"])
        if "$int" in value:
            return int(value["$int"])
        entries = value.get("$map", value)
    return {key: _decode(item) for key, item in entries.items()}


def dumps(value: object) -> bytes:
    """Returns compact JSON in UTF-8."""
    try:
        return json.dumps(value, ensure_ascii=False, separators=(",", ":")).encode()
    except (TypeError, ValueError) as error:
        raise Invalid(f"an argument cannot be sent: {error}") from None


def check_seconds(name: str, seconds: object, *, zero: bool = False) -> float:
    """Returns seconds, unless it is no duration, or is zero where that is not allowed."""
    if isinstance(seconds, int | float) and (0 < seconds < math.inf or (zero and seconds == 0)):
        return seconds
    least = "0 or more" if zero else "more than 0"
    raise Invalid(f"{name} must be a number of seconds, {least}, not {seconds!r:.60}")


def check_timeout(timeout: float | None) -> float:
    """Returns how long to wait. Like the standard library, it counts a time past as none left."""
    if timeout is None or timeout == math.inf:
        return math.inf
    if isinstance(timeout, int | float) and timeout < 0:
        return 0
    return check_seconds("timeout", timeout, zero=True)


def duration(name: str, seconds: float | None, *, zero: bool = False) -> str | None:
    """Returns a duration as nodes read it, rounded up, or None if there is none to send."""
    if seconds is None or check_seconds(name, seconds, zero=zero) == 0:
        return None
    return f"{math.ceil(seconds * 1e6)}us"

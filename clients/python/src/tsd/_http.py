"""HTTP/1.1 responses and server-sent events, parsed from bytes as they come."""

import re
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass

_MAX_LINE = 1 << 16
_MAX_HEADERS = 200
# A reply has at most 16 MiB of tuples, and JSON's escapes can make them six times that.
_MAX_BODY = 128 << 20
_STATUS_LINE = re.compile(rb"HTTP/1\.([01]) (\d{3})\b")


class Response:
    """One response. Its methods raise ConnectionError if it is malformed or cut short."""

    def __init__(self) -> None:
        self.status = 0
        """Zero until the whole header has come."""
        self.body = bytearray()
        """What has come of the body. A reader may remove what it has used."""
        self.complete = False
        self._keep_alive = False
        self._input = bytearray()
        self._ended = False
        self._parser = self._parse()

    def feed(self, data: bytes) -> None:
        """Takes the next bytes from the connection, or no bytes at its end."""
        self._input += data
        self._ended = not data
        next(self._parser, None)
        if self._ended and not self.complete:
            raise ConnectionError("the connection was closed")
        if len(self.body) > _MAX_BODY:
            raise ConnectionError("the reply is too large")

    @property
    def reusable(self) -> bool:
        """Whether the connection can carry another request."""
        return self.complete and self._keep_alive and not self._input and not self._ended

    def _parse(self) -> Generator[None, None, None]:
        start = _STATUS_LINE.match((yield from self._line()))
        if not start:
            raise ConnectionError("the reply is not HTTP; does the node need tls=?")
        headers = yield from self._headers()
        self.status = int(start[2])
        self._keep_alive = start[1] == b"1" and b"close" not in headers.get(b"connection", b"")
        if b"chunked" in headers.get(b"transfer-encoding", b""):
            while size := _size((yield from self._line()).partition(b";")[0], 16):
                yield from self._copy(size)
                yield from self._line()
            yield from self._headers()
        elif b"content-length" in headers:
            yield from self._copy(_size(headers[b"content-length"], 10))
        else:
            while not self._ended:
                yield from self._copy(len(self._input))
                yield
        self.complete = True

    def _headers(self) -> Generator[None, None, dict[bytes, bytes]]:
        headers: dict[bytes, bytes] = {}
        for _ in range(_MAX_HEADERS):
            line = yield from self._line()
            if not line:
                return headers
            name, _colon, value = line.lower().partition(b":")
            headers[name] = value.strip()
        raise ConnectionError("the reply has too many headers")

    def _line(self) -> Generator[None, None, bytes]:
        while (end := self._input.find(b"\n")) < 0:
            if len(self._input) > _MAX_LINE:
                raise ConnectionError("the reply has a line that is too long")
            yield
        line = bytes(self._input[:end])
        del self._input[: end + 1]
        return line.removesuffix(b"\r")

    def _copy(self, size: int) -> Generator[None, None, None]:
        while True:
            piece = self._input[:size]
            del self._input[:size]
            self.body += piece
            size -= len(piece)
            if size == 0:
                return
            yield


def _size(text: bytes, base: int) -> int:
    try:
        size = int(text, base)
    except ValueError:
        size = -1
    if size < 0:
        raise ConnectionError("the reply has a malformed length")
    return size


@dataclass(frozen=True, slots=True)
class Frame:
    """A server-sent event. A part that it lacks is empty."""

    id: str
    event: str
    data: bytes


class Frames:
    """Splits the body of a watch into its events."""

    def __init__(self) -> None:
        self.ready: deque[Frame] = deque()
        self._searched = 0

    def consume(self, body: bytearray) -> None:
        """Moves the whole events from the start of body to ready."""
        while (end := body.find(b"\n\n", self._searched)) >= 0:
            lines = (line.partition(b": ") for line in bytes(body[:end]).split(b"\n"))
            parts = {name: value for name, _colon, value in lines}
            frame = Frame(
                id=parts.get(b"id", b"").decode(errors="replace"),
                event=parts.get(b"event", b"").decode(errors="replace"),
                data=parts.get(b"data", b""),
            )
            self.ready.append(frame)
            del body[: end + 2]
            self._searched = 0
        self._searched = max(len(body) - 1, 0)

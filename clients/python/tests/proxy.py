"""Stands before a node, and does to each request what the test's rule says."""

import contextlib
import enum
import json
import re
import select
import socket
import threading
from dataclasses import dataclass

from waiting import background


class Fault(enum.Enum):
    LOSE_REPLY = "the node serves it, and the connection breaks instead of the reply"
    HOLD_REPLY = "the node serves it, and the reply never comes"
    IGNORE = "it never reaches the node"


def answer(status, reply):
    body = json.dumps(reply)
    return f"HTTP/1.1 {status} So\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode()


def refusal(status, code, message="the proxy refuses it"):
    return answer(status, {"error": {"code": code, "message": message}})


def first(verb, fault):
    """Returns a rule for only the first request whose path ends in verb."""
    unused = [fault]
    return lambda request: unused.pop() if unused and request.verb == verb else None


@dataclass
class Request:
    raw: bytes
    verb: str
    key: bytes | None
    body: dict


def read_request(sock):
    raw = b""
    while True:
        header, blank, body = raw.partition(b"\r\n\r\n")
        length = re.search(rb"Content-Length: (\d+)", header)
        if blank and len(body) >= (int(length[1]) if length else 0):
            key = re.search(rb"Idempotency-Key: (\w+)", header)
            verb = header.split()[1].decode().partition("?")[0].rpartition("/")[2]
            return Request(raw, verb, key and key[1], json.loads(body or "{}"))
        raw += receive(sock)


def receive(sock):
    data = sock.recv(1 << 20)
    if not data:
        raise ConnectionError
    return data


class Proxy:
    def __init__(self, node):
        self.rule = lambda request: None
        self.requests = []
        self.connections = []
        self.held = threading.Event()
        self.lead_to(node)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        background(self._accept)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def lead_to(self, node):
        """Stands before this node from now on."""
        host, port = node.rsplit(":", 1)
        self._node = (host, int(port))
        self.cut()

    def cut(self):
        """Breaks the present connections."""
        for connection in self.connections:
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def sent(self, verb):
        return [request for request in self.requests if request.verb == verb]

    def _accept(self):
        while True:
            connection, _ = self._listener.accept()
            self.connections.append(connection)
            background(self._serve, connection)

    def _serve(self, client):
        fault = None
        with client, socket.create_connection(self._node) as node:
            while True:
                readable, _, _ = select.select([client, node], [], [])
                if client in readable:
                    request = read_request(client)
                    fault = self.rule(request)
                    self.requests.append(request)
                    if isinstance(fault, bytes):
                        client.sendall(fault)
                    elif fault is not Fault.IGNORE:
                        node.sendall(request.raw)
                    continue
                reply = receive(node)
                if fault is Fault.LOSE_REPLY:
                    return
                if fault is Fault.HOLD_REPLY:
                    self.held.set()
                else:
                    client.sendall(reply)

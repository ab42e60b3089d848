"""What both runtimes do to a socket."""

import contextlib
import socket

# A path that drops a waiting call's packets must be noticed while the cluster
# still has the call's answer. These find it in 25 seconds.
_KEEPALIVE = {"TCP_KEEPIDLE": 10, "TCP_KEEPALIVE": 10, "TCP_KEEPINTVL": 5, "TCP_KEEPCNT": 3}


def tune(sock: socket.socket) -> None:
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in _KEEPALIVE.items():
        with contextlib.suppress(AttributeError, OSError):  # Each system has only some.
            sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)


def hang_up(sock: socket.socket) -> None:
    """Ends the connection, even if another thread or process has the socket too."""
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)

"""Bytes to and from one peer, over a socket or a serial port. Nothing here blocks for ever."""

import errno
import os
import socket
from typing import Protocol

from safehold_runtime.errors import LinkError
from safehold_runtime.link.address import Address
from safehold_runtime.link.waiting import Waiter


class DisconnectedError(LinkError):
    """The peer is gone or not there yet. Opening the link again may help."""


class Endpoint(Protocol):
    def fileno(self) -> int: ...
    def close(self) -> None: ...


class Transport:
    """A non-blocking file descriptor. What does not fit its buffer is lost, as on a wire."""

    def __init__(self, endpoint: Endpoint, name: str, *, datagrams: bool = False) -> None:
        self._endpoint, self._name, self._datagrams = endpoint, name, datagrams
        self._fd = endpoint.fileno()
        self._waiting_for, self._waiter = [self._fd], Waiter()
        os.set_blocking(self._fd, False)

    def fileno(self) -> int:
        return self._fd

    def send(self, data: bytes) -> None:
        self._waiter.expects_answer = True
        try:
            os.write(self._fd, data)
        except BlockingIOError:
            pass
        except OSError as error:
            self._fail(error)

    def receive(self, timeout: float) -> bytes:
        """What has arrived, or nothing once `timeout` seconds have passed."""
        return self.read() if self._waiter.wait(self._waiting_for, timeout) else b""

    def read(self) -> bytes:
        """What has arrived, once the descriptor is known to be ready."""
        try:
            data = os.read(self._fd, 65536)
        except BlockingIOError:
            return b""
        except OSError as error:
            self._fail(error)
            return b""
        if not (data or self._datagrams):
            raise DisconnectedError(f"{self._name} was closed or unplugged")
        return data

    def close(self) -> None:
        self._endpoint.close()

    def _fail(self, error: OSError) -> None:
        if not (self._datagrams and error.errno == errno.ENOBUFS):
            raise DisconnectedError(f"{self._name}: {error.strerror}") from None


def connect(address: Address) -> Transport:
    if address.kind in ("serial", "pty"):
        from safehold_runtime.link.serial_port import open_serial

        return Transport(open_serial(address), address.place)
    try:
        if address.kind == "tcp":
            return stream(
                socket.create_connection((address.place, address.port), 1.0), str(address)
            )
        family, kind, _, _, peer = resolve(address)
        endpoint = socket.socket(family, kind)
        endpoint.connect(peer)  # From here on, the kernel drops datagrams from anyone else.
    except socket.gaierror as error:
        raise LinkError(f"{address}: {error.strerror}") from None
    except OSError as error:
        raise DisconnectedError(f"{address}: {error.strerror or 'no answer'}") from None
    return Transport(endpoint, str(address), datagrams=True)


def stream(connection: socket.socket, name: str) -> Transport:
    """Without TCP_NODELAY, a poll that follows a command would wait 40 ms for an ACK."""
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Transport(connection, name)


def resolve(address: Address) -> tuple[int, int, int, str, tuple[str | int | bytes, ...]]:
    """The socket address, IPv4 first so that both ends make the same choice for `localhost`."""
    kind = socket.SOCK_STREAM if address.kind == "tcp" else socket.SOCK_DGRAM
    found = socket.getaddrinfo(address.place or "127.0.0.1", address.port, type=kind)
    return min(found, key=lambda entry: entry[0] != socket.AF_INET)

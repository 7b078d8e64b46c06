"""Where the emulator waits for a controller: a TCP or UDP port, a pty, or a serial port."""

import ipaddress
import os
import socket
import time
import tty
import warnings
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, Protocol

from safehold_runtime.errors import InputError, LinkError
from safehold_runtime.link.address import Address
from safehold_runtime.link.transport import DisconnectedError, Transport, connect, resolve, stream
from safehold_runtime.link.waiting import Waiter

_MOST_CONNECTIONS = 16
Arrivals = list[tuple[Hashable, bytes]]


class Listener(Protocol):
    address: Address
    """Where a controller finds it."""

    def receive(self, timeout: float, controller: Hashable) -> Arrivals:
        """What has arrived, and from whom. `controller` is never dropped to make room."""

    def send(self, peer: Any, data: bytes) -> None: ...

    def close(self) -> None: ...


def listen(address: Address, *, allow_remote: bool = False) -> Listener:
    if address.kind in ("pty", "serial"):
        return _Line(address)
    try:
        family, kind, _, _, where = resolve(address)
        if not ipaddress.ip_address(where[0]).is_loopback:
            if not allow_remote:
                raise InputError(
                    f"--link {address} can be reached from other machines, and the link is not "
                    "authenticated. Use 127.0.0.1, or pass --allow-remote"
                )
            warnings.warn(
                f"the link is not authenticated: whoever reaches {address} can drive the plant",
                stacklevel=1,
            )
        endpoint = socket.socket(family, kind)
        if address.kind == "tcp":
            endpoint.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        endpoint.bind(where)
    except OSError as error:
        raise LinkError(f"cannot listen on {address}: {error.strerror}") from None
    endpoint.setblocking(False)
    bound = replace(address, place=str(where[0]), port=endpoint.getsockname()[1])
    return _Stream(endpoint, bound) if address.kind == "tcp" else _Datagrams(endpoint, bound)


class _Stream:
    def __init__(self, endpoint: socket.socket, address: Address) -> None:
        self.address, self._endpoint = address, endpoint
        endpoint.listen()
        self._peers: dict[int, Transport] = {}
        self._watched, self._waiter = [endpoint.fileno()], Waiter()

    def receive(self, timeout: float, controller: Hashable) -> Arrivals:
        arrivals: Arrivals = []
        ready = self._waiter.wait(self._watched, timeout)
        for fd in ready:
            if peer := self._peers.get(fd):
                try:
                    arrivals.append((peer, peer.read()))
                except DisconnectedError:
                    self._drop(peer)
        if self._watched[0] in ready:
            if len(self._peers) >= _MOST_CONNECTIONS:
                self._drop(next(p for p in self._peers.values() if p is not controller))
            with suppress(OSError):
                peer = stream(self._endpoint.accept()[0], "a peer")
                self._peers[peer.fileno()] = peer
                self._watched.append(peer.fileno())
        return arrivals

    def send(self, peer: Transport, data: bytes) -> None:
        self._waiter.expects_answer = True
        try:
            if self._peers.get(peer.fileno()) is peer:
                peer.send(data)
        except DisconnectedError:
            self._drop(peer)

    def close(self) -> None:
        for peer in self._peers.values():
            peer.close()
        self._endpoint.close()

    def _drop(self, peer: Transport) -> None:
        self._watched.remove(peer.fileno())
        self._peers.pop(peer.fileno()).close()


class _Datagrams:
    def __init__(self, endpoint: socket.socket, address: Address) -> None:
        self.address, self._endpoint, self._watched = address, endpoint, [endpoint.fileno()]
        self._waiter = Waiter()

    def receive(self, timeout: float, controller: Hashable) -> Arrivals:
        try:
            if self._waiter.wait(self._watched, timeout):
                data, peer = self._endpoint.recvfrom(4096)
                return [(peer, data)]
        except OSError:
            pass
        return []

    def send(self, peer: Any, data: bytes) -> None:
        self._waiter.expects_answer = True
        try:  # noqa: SIM105 - `suppress` would cost as much as the call
            self._endpoint.sendto(data, peer)
        except OSError:
            pass

    def close(self) -> None:
        self._endpoint.close()


class _Line:
    """A link with one far end. A serial port that is unplugged is opened again when it returns."""

    def __init__(self, address: Address) -> None:
        self.address, self._far_end = address, None
        self._line: Transport | None
        if address.kind == "serial":
            self._line = connect(address)
            return
        # Holding the far end open keeps the near end from failing whenever no one else does.
        near, self._far_end = os.openpty()
        tty.setraw(self._far_end)
        self.address = replace(address, place=os.ttyname(self._far_end))
        self._line = Transport(os.fdopen(near, "r+b", buffering=0), self.address.place)

    def receive(self, timeout: float, controller: Hashable) -> Arrivals:
        try:
            self._line = self._line or connect(self.address)
            return [(self, data)] if (data := self._line.receive(timeout)) else []
        except LinkError:
            self._hang_up()
            time.sleep(timeout)
            return []

    def send(self, peer: object, data: bytes) -> None:
        try:
            if self._line:
                self._line.send(data)
        except DisconnectedError:
            self._hang_up()

    def close(self) -> None:
        self._hang_up()
        if self._far_end is not None:
            os.close(self._far_end)

    def _hang_up(self) -> None:
        if self._line:
            with suppress(OSError):
                self._line.close()
        self._line = None

"""A bare two-process echo: blocking reads and writes, and nothing else.

    python echo.py tcp|udp|pty BYTES TRIPS

Prints the mean round trip in microseconds.
"""

import os
import signal
import socket
import sys
import time
import tty


def pair(kind: str) -> tuple[int, int]:
    if kind == "pty":
        far, near = os.openpty()
        tty.setraw(near)
        return near, far
    if kind == "tcp":
        with socket.create_server(("127.0.0.1", 0)) as server:
            ends = [socket.create_connection(server.getsockname()), server.accept()[0]]
        for end in ends:
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    else:
        ends = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(2)]
        for end in ends:
            end.bind(("127.0.0.1", 0))
        for end, other in zip(ends, reversed(ends), strict=True):
            end.connect(other.getsockname())
    return ends[0].detach(), ends[1].detach()


def main(kind: str, size: int, trips: int) -> None:
    (near, far), message, warm_up = pair(kind), b"x" * size, 1000
    read, write, child = os.read, os.write, os.fork()
    signal.alarm(120)  # Neither process waits for ever on the other.
    if not child:
        for _ in range(warm_up + trips):
            write(far, read(far, size))
        os._exit(0)
    for count in (warm_up, trips):
        began_ns = time.perf_counter_ns()
        for _ in range(count):
            write(near, message)
            if len(read(near, size)) != size:
                sys.exit("error: the echo came in pieces")
    print((time.perf_counter_ns() - began_ns) / trips / 1e3)
    os.wait()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))

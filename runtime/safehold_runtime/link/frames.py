"""Frames on a byte stream: a zero, COBS(body, CRC-32 of the body), a zero. No I/O."""

from zlib import crc32

from cobs import cobs

LONGEST_FRAME = 1024
"""Bytes between two zeros. Anything longer is noise."""
SHORTEST_BODY = 11
FRAME_OVERHEAD = 7
"""Two zeros, the CRC and one byte of COBS; COBS adds one more for each 254 bytes."""
_RESIDUE = 0x2144DF1C  # The CRC-32 of any message followed by its own little-endian CRC-32.


def encode_frame(body: bytes) -> bytes:
    """The leading zero ends any stray bytes before the frame, so that they cannot damage it."""
    return b"\0%b\0" % cobs.encode(body + crc32(body).to_bytes(4, "little"))


class FrameDecoder:
    """Bytes in, the bodies of intact frames out. Whatever else comes is counted and skipped."""

    def __init__(self) -> None:
        self.frames = 0
        self.damaged = 0
        self._partial = b""

    def feed(self, data: bytes) -> list[bytes]:
        *pieces, partial = (self._partial + data).split(b"\0")
        self._partial = partial[: LONGEST_FRAME + 1]
        bodies = []
        for piece in pieces:
            if not piece:
                continue
            try:
                raw = cobs.decode(piece) if len(piece) <= LONGEST_FRAME else b""
            except cobs.DecodeError:
                raw = b""
            if len(raw) >= SHORTEST_BODY + 4 and crc32(raw) == _RESIDUE:
                bodies.append(raw[:-4])
            else:
                self.damaged += 1
        self.frames += len(bodies)
        return bodies

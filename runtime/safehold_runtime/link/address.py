"""The `--link` argument."""

from dataclasses import dataclass
from urllib.parse import parse_qsl, urlsplit

from safehold_runtime.errors import InputError

_FORMS = "tcp, udp, pty, tcp://HOST:PORT, udp://HOST:PORT or serial:PORT?baud=N"


@dataclass(frozen=True)
class Address:
    """`kind` is tcp, udp, pty or serial. With no `place` (a host or device), Safehold makes one."""

    kind: str
    place: str = ""
    port: int = 0
    baud: int = 115200

    def __str__(self) -> str:
        if not self.place:
            return self.kind
        if self.kind in ("serial", "pty"):
            return f"serial:{self.place}" + f"?baud={self.baud}" * (self.kind == "serial")
        host = f"[{self.place}]" if ":" in self.place else self.place
        return f"{self.kind}://{host}:{self.port}"


def parse_address(text: str) -> Address:
    if text in ("tcp", "udp", "pty"):
        return Address(text)
    if text.startswith("serial:"):
        device, _, query = text.removeprefix("serial:").partition("?")
        options = dict(parse_qsl(query, keep_blank_values=True))
        baud = options.pop("baud", "115200")
        if device and not options and baud.isdecimal() and 0 < int(baud[:12]) < 2**31:
            return Address(
                "serial", "/" + device.lstrip("/") if device[0] == "/" else device, baud=int(baud)
            )
    try:
        url = urlsplit(text)
        is_plain = url.path in ("", "/") and not url.query
        if url.scheme in ("tcp", "udp") and url.hostname and url.port is not None and is_plain:
            url.hostname.encode("idna")
            return Address(url.scheme, url.hostname, url.port)
    except ValueError:
        pass
    raise InputError(f"--link {text}: expected {_FORMS}")

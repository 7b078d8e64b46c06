"""Open a serial port with pyserial, and explain why it would not open."""

import errno
import termios
from contextlib import suppress

import serial
from serial.tools import list_ports

from safehold_runtime.errors import InputError, LinkError
from safehold_runtime.link.address import Address
from safehold_runtime.link.transport import DisconnectedError

BITS_PER_BYTE = 10
"""A start bit, eight data bits and a stop bit."""


class AbsentPortError(DisconnectedError):
    """No such device. After an unplug it may come back; at the start there is no point waiting."""


def open_serial(address: Address) -> serial.Serial:
    """The port, set up by pyserial. Its reads and writes can block or spin: use `fileno`."""
    try:
        port = serial.Serial(address.place, address.baud, timeout=0, exclusive=True)
    except (OSError, ValueError, termios.error) as error:
        raise _explained(address.place, error) from None
    with suppress(ValueError, OSError, NotImplementedError):  # A pty has no such setting.
        port.set_low_latency_mode(True)  # An FTDI adapter otherwise batches for 16 ms.
    return port


def require_capacity(address: Address, bytes_per_tick: int, rate: float) -> None:
    """Refuse a rate at which a tick's three frames, one after another, would outlast the tick."""
    most = address.baud / (BITS_PER_BYTE * bytes_per_tick)
    if address.kind == "serial" and rate > most:
        raise InputError(
            f"{address.baud} baud cannot carry {rate:g} Hz: at {bytes_per_tick} bytes a tick it "
            f"carries at most {int(most * 10) / 10:g} Hz. Lower sampling.rate, or raise the baud "
            "rate at both ends"
        )


def _explained(device: str, error: Exception) -> LinkError:
    code = getattr(error, "errno", None)
    if code in (errno.ENOENT, errno.ENXIO, errno.ENODEV):
        ports = [f"{port.device} ({port.description})" for port in sorted(list_ports.comports())]
        return AbsentPortError(
            f"no serial port {device}. Ports found: {', '.join(ports) or 'none'}"
        )
    if code in (errno.EACCES, errno.EPERM):
        return LinkError(
            f"no permission to open {device}. Join the group that owns it, as in "
            "`sudo usermod -aG dialout $USER`, then log in again"
        )
    if code in (errno.EAGAIN, errno.EBUSY):
        return LinkError(f"{device} is in use. Close the serial monitor or the other run")
    return DisconnectedError(f"{device} cannot be used as a serial port: {error}")

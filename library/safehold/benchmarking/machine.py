"""The machine that a figure was measured on, and how much of it a hypervisor took."""

import os
import platform
from pathlib import Path
from typing import Any


def describe_machine() -> dict[str, Any]:
    lines = (line.partition(":") for line in _read("/proc/cpuinfo").splitlines())
    cpu = {key.strip(): value.strip() for key, _, value in lines}
    return {
        "processor": cpu.get("model name") or cpu.get("Model") or platform.machine(),
        "cores": os.cpu_count(),
        "hypervisor": "hypervisor" in cpu.get("flags", "").split(),
        "system": f"{platform.system()} {platform.release()}",
        "preempt_rt": "PREEMPT_RT" in platform.version(),
        "governor": _read("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor").strip() or None,
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "load": round(os.getloadavg()[0], 2),
    }


def machine_in_words(machine: dict[str, Any]) -> str:
    cores = f"{machine['cores']} {'virtual ' * machine['hypervisor']}cores"
    system = machine["system"] + " PREEMPT_RT" * machine["preempt_rt"]
    return f"{machine['processor']}, {cores}, {system}, {machine['python']}"


class Steal:
    """The share of all processor time, from now on, that a hypervisor gives to other guests."""

    def __init__(self) -> None:
        self._before = _processor_times()

    def percent(self) -> float | None:
        """None where the system does not say."""
        spent = [now - then for then, now in zip(self._before, _processor_times(), strict=True)]
        total = sum(spent)
        return round(100 * spent[7] / total, 2) if len(spent) == 8 and total else None


def _processor_times() -> list[int]:
    """User, nice, system, idle, iowait, irq, softirq and steal, as proc_stat(5) lists them."""
    return [int(field) for field in _read("/proc/stat").partition("\n")[0].split()[1:9]]


def _read(path: str) -> str:
    try:
        return Path(path).read_text(errors="replace")
    except OSError:
        return ""

"""Safehold against its peers and its floors, as Markdown tables for docs/performance.md.

    make peers                      # every part
    make peers PARTS="call ticks"   # some of them

Each part runs in a process of its own, so that JAX's threads disturb no other. A part first checks
that its contestants agree on the answer, and fails if they do not. A missed target is no failure.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

from safehold_cli.bench.machine import Steal, describe_machine, machine_in_words

PARTS = {
    "call": "one filter call, against cbfpy, cbfjax, daqp and quadprog",
    "hold": "mode hold against mode nominal",
    "ticks": "lockstep ticks against a bare echo",
    "lateness": "tick lateness against cyclictest",
    "rate": "the highest rate held",
    "simulate": "simulate against a solve_ivp script",
    "start": "process start to first control, against cbfpy",
    "sizes": "1 to 100 barriers and 1 to 12 inputs",
    "duration": "time and memory for ten times the duration",
}
# What cbfpy recommends on a CPU. Every contestant gets the same.
ENVIRONMENT = {
    "JAX_PLATFORMS": "cpu",
    "JAX_ENABLE_X64": "1",
    "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false",
    "OPENBLAS_NUM_THREADS": "1",
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="\n".join(f"  {name:<10}{what}" for name, what in PARTS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all of them")
    parser.add_argument("--quick", action="store_true", help="fewer rounds, and noisier figures")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no part {unknown[0]!r}; choose from {', '.join(PARTS)}")

    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # An installed package has its bytecode.
    machine, steal, failed = describe_machine(), Steal(), []
    for name in arguments.parts or PARTS:
        began = time.monotonic()
        done = subprocess.run(
            [sys.executable, "-m", f"parts.{name}", *["--quick"] * arguments.quick],
            cwd=Path(__file__).parent,
            env=os.environ | ENVIRONMENT,
        )
        print(f"({name}: {time.monotonic() - began:.0f} s)", file=sys.stderr)
        failed += [name] * bool(done.returncode)
    print(f"Measured on: {machine_in_words(machine)}.")
    print(f"Load at the start {machine['load']}; steal time {steal.percent()}%.")
    if failed:
        print(f"error: no figures from {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())

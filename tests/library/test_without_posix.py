"""What works on a system that lacks POSIX's modules and calls, and what says that it does not."""

import os
import subprocess
import sys

import safehold as sh

# As sitecustomize, it also reaches a sweep's workers. Others' modules that choose an
# implementation by the system's name load first, as they would choose another on Windows.
NO_POSIX = """
import multiprocessing.connection, os, pathlib, select, shutil, signal, subprocess, sys, tempfile
import platformdirs
for name in "termios fcntl tty pty resource pwd grp".split():
    sys.modules[name] = None
calls = "fork forkpty openpty set_blocking getuid geteuid getloadavg killpg setsid pread".split()
for name in [*calls, *(name for name in dir(os) if name.startswith("sched_"))]:
    delattr(os, name)
for name in "SIGHUP SIGALRM SIGPIPE setitimer alarm pthread_sigmask".split():
    delattr(signal, name)
select.select = None
"""
SCRIPT = """
import safehold as sh
from safehold_cli.main import run_command

assert all(getattr(sh, name) for name in sh.__all__)
assert run_command(["simulate", "acc-road", "--set=duration=1", "--out=a"]) == 0
assert run_command(["report", "a"]) == run_command(["replay", "a"]) == 0
assert run_command(["certify", "acc-paper", "--set=filter.mode=off", "--out=c"]) == 1
assert sh.simulate("acc-road", {"duration": 1, "faults.drop": 0.01}).t[-1] == 1
swept = sh.sweep("acc-road", {"duration": 1}, seeds=2, jobs=1, out="s")
assert swept.summary["outcomes"]["safe"] == 2, swept.summary
for command in ("run", "plant", "bench"):
    assert run_command([command, "acc-road"]) == 2
"""


def test_only_the_real_time_loop_needs_posix(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(NO_POSIX)
    (tmp_path / "script.py").write_text(SCRIPT)  # With no guard on __name__, as users write them.
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    errors = [line.partition(";")[0] for line in done.stderr.splitlines() if "error" in line]
    assert errors == [f"error: {job} needs Linux" for job in ("run", "plant", "bench")]
    assert "REFUTED" in done.stdout and not (tmp_path / "runs").exists()
    expected = sh.simulate("acc-road", {"duration": 1}).states["gap"]
    assert sh.load_run(tmp_path / "a").states["gap"].tolist() == expected.tolist()


def test_the_package_and_the_help_load_nothing_heavy():
    script = "import sys; from safehold_cli.main import run_command; run_command(['--help']); "
    script += "print({'numpy', 'sympy', 'matplotlib'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", script]).endswith(b"set()\n")

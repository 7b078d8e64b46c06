"""A temporary copy of the checkout, in which tests run with or without a mutant."""

import importlib
import importlib.util
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple

import pytest

from mutants.mutant import Mutant

PACKAGES = {
    "cli": "safehold_cli",
    "firmware_shim": "safehold_firmware",
    "library": "safehold",
    "plant_emulator": "safehold_plant",
    "runtime": "safehold_runtime",
}
TIME_LIMIT_S = 900
_PRELOADED = "hypothesis.strategies jinja2 numpy scipy.integrate scipy.optimize sympy"
"""Each run is a fork, so these are imported only once."""
_OPTIONS = ["-x", "-q", "--tb=short", "--timeout=0", "-p", "no:cacheprovider"]
_OPTIONS += ["-p", "no:benchmark", "-W", "error:using the slower Python back end:RuntimeWarning"]
_BROKEN = ("ImportError", "ModuleNotFoundError", "NameError", "SyntaxError", "using the slower")
"""In a failed assertion, these say that a command did not run as it should have."""


class Result(NamedTuple):
    outcome: Literal["passed", "failed", "error"]
    """Only a test's own assertion makes it `failed`."""
    detail: str = ""
    """The test that failed, or what went wrong."""


class Sandbox:
    def __init__(self, checkout: Path, folder: Path) -> None:
        self._root, self._log = folder / "copy", folder / "log"
        self._build_failed = folder / "build-failed"
        for name in (*PACKAGES, "bench", "docs", "examples", "tests"):
            skipped = shutil.ignore_patterns("__pycache__")
            shutil.copytree(checkout / name, self._root / name, ignore=skipped)
        shutil.copy(checkout / "pyproject.toml", self._root)
        compiler = folder / "cc"
        compiler.write_text(
            f'#!/bin/sh\n{os.environ.get("CC") or "cc"} "$@" && exit\n'
            f'touch "{self._build_failed}"\nexit 1\n'
        )
        compiler.chmod(0o700)
        self._paths = [str(self._root / name) for name in PACKAGES]
        self._environment = {
            "CC": str(compiler),
            "PYTHONPATH": os.pathsep.join(self._paths),
            "SAFEHOLD_CACHE": str(folder / "cache"),
        }
        self._options = [*_OPTIONS, f"--basetemp={folder / 'tmp'}"]
        self._require_copy_in_subprocesses()
        for name in _PRELOADED.split():
            importlib.import_module(name)

    @contextmanager
    def mutated(self, mutant: Mutant) -> Iterator[None]:
        sources = mutant.sources(self._root)
        originals = {path: path.read_text() for path in sources}
        try:
            _write(sources)
            yield
        finally:
            _write(originals)

    def run(self, tests: Sequence[str]) -> Result:
        """Up to the first test that does not pass."""
        self._build_failed.unlink(missing_ok=True)
        reader, writer = multiprocessing.Pipe(duplex=False)
        child = multiprocessing.get_context("fork").Process(
            target=lambda: writer.send(self._run_here(tests))
        )
        child.start()
        writer.close()
        try:
            if not reader.poll(TIME_LIMIT_S):
                return Result("error", f"no answer in {TIME_LIMIT_S} s")
            result = reader.recv()
        except EOFError:
            result = Result("error", "the tests crashed")
        finally:
            with suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.join()
        return Result("error", "C did not compile") if self._build_failed.exists() else result

    def output(self) -> str:
        """Of the last run."""
        return self._log.read_text(errors="replace")

    def _run_here(self, tests: Sequence[str]) -> Result:
        os.setsid()
        os.chdir(self._root)
        os.environ.update(self._environment)
        sys.path[:0] = self._paths
        with self._log.open("w") as log:
            os.dup2(log.fileno(), 1), os.dup2(log.fileno(), 2)
        watcher = _Watcher()
        status = pytest.main([*self._options, *(f"tests/{test}" for test in tests)], [watcher])
        sys.stdout.flush()
        for name in PACKAGES.values():
            if not Path(importlib.util.find_spec(name).origin).is_relative_to(self._root):
                return Result("error", f"{name} was not imported from the copy")
        if watcher.result:
            return watcher.result
        if status or not watcher.passed:
            return Result("error", f"pytest passed {watcher.passed} tests, with status {status}")
        return Result("passed")

    def _require_copy_in_subprocesses(self) -> None:
        for name in PACKAGES.values():
            code = f"import importlib.util as u; print(u.find_spec({name!r}).origin)"
            origin = subprocess.check_output(
                [sys.executable, "-c", code], env=os.environ | self._environment, text=True
            )
            if not Path(origin.strip()).is_relative_to(self._root):
                raise RuntimeError(f"a subprocess imports {name} from {origin}, not from the copy")


class _Watcher:
    """A pytest plugin that notes why the first test to fail did so."""

    def __init__(self) -> None:
        self.result: Result | None = None
        self.passed = 0

    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo) -> None:
        test, error = item.nodeid.removeprefix("tests/"), call.excinfo and call.excinfo.value
        if error is None:
            self.passed += call.when == "call"
        elif not (self.result or isinstance(error, pytest.skip.Exception)):
            is_assertion = isinstance(error, AssertionError | pytest.fail.Exception)
            if call.when == "call" and is_assertion and not any(w in str(error) for w in _BROKEN):
                self.result = Result("failed", test)
            else:
                self.result = Result("error", f"{test} raised {error!r:.200}")


def _write(texts: dict[Path, str]) -> None:
    for path, text in texts.items():
        path.write_text(text)
        if path.suffix == ".py":  # Bytecode is taken as fresh if the size and the second match.
            Path(importlib.util.cache_from_source(path)).unlink(missing_ok=True)

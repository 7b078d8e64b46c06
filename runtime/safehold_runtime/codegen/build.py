"""Compile generated C as a CPython extension, and cache it per user by content."""

import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import sysconfig
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import numpy as np
from platformdirs import user_cache_path

from safehold_runtime.errors import InputError, suggest

BACKENDS = ("auto", "c", "python")
# Fused multiply-adds would round differently from Python, and from one processor to the next.
_FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fvisibility=hidden", "-fPIC", "-shared"]
_FLAGS += ["-pipe", *(["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else [])]
T = TypeVar("T")


class BuildError(InputError):
    """C cannot be compiled on this machine."""


def choose(backend: str, c: Callable[[], T], python: Callable[[], T]) -> tuple[str, T]:
    """The back end that was asked for, and its name. `auto` says so when it settles for Python."""
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; {suggest(str(backend), BACKENDS)}")
    if backend != "python":
        try:
            return "c", c()
        except BuildError as error:
            if backend == "c":
                raise
            warnings.warn(f"using the slower Python back end: {error}", RuntimeWarning, 1)
    return "python", python()


def load_extension(name: str, source: str, optimisation: int = 2) -> ModuleType:
    """The module `name` that `source` defines."""
    flags = [f"-O{optimisation}", *_FLAGS]
    suffix = sysconfig.get_config_var("EXT_SUFFIX")
    recipe = "\0".join([source, *flags, np.__version__, platform.machine()])
    file = f"{name}-{hashlib.sha256(recipe.encode()).hexdigest()[:32]}{suffix}"
    cache = Path(os.environ.get("SAFEHOLD_CACHE") or user_cache_path("safehold"))
    if _is_whole(cache / file):
        try:
            return _import(name, cache / file)
        except ImportError:
            pass
    try:
        cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _build(name, source, flags, cache, file)
    except (OSError, ImportError):  # A read-only, full or non-executable cache costs only time.
        pass
    try:
        with tempfile.TemporaryDirectory(prefix="safehold-") as folder:
            return _build(name, source, flags, Path(folder), file)
    except (OSError, ImportError) as error:
        raise BuildError(f"no folder to build in ({error}); set SAFEHOLD_CACHE") from None


def _is_whole(path: Path) -> bool:
    """Whether the file ends with its own digest. Loading a damaged library can crash."""
    try:
        data = path.read_bytes()
    except OSError:
        return False
    return hashlib.sha256(data[:-32]).digest() == data[-32:]


def _build(name: str, source: str, flags: list[str], folder: Path, file: str) -> ModuleType:
    includes = {sysconfig.get_path("include"), sysconfig.get_path("platinclude"), np.get_include()}
    command = [*_compiler(), *flags, *(f"-I{path}" for path in includes)]
    # Concurrent starts each build in private, and a rename publishes a whole file or nothing.
    with tempfile.TemporaryDirectory(dir=folder, prefix="build-") as scratch:
        code, built = Path(scratch, f"{name}.c"), Path(scratch, file)
        code.write_text(source, "utf-8")
        done = subprocess.run(
            [*command, code, "-o", built, "-lm"], capture_output=True, text=True, errors="replace"
        )
        if done.returncode == -signal.SIGINT:  # The compiler is not at fault.
            raise KeyboardInterrupt
        if done.returncode or not built.exists():
            if "Python.h" in done.stderr and "No such file" in done.stderr:
                raise BuildError("Python's C headers are missing (Debian: apt install python3-dev)")
            if "No space left" in done.stderr:
                raise OSError("the disk is full")
            cause = next((line for line in done.stderr.splitlines() if "error" in line), "")
            raise BuildError(f"{command[0]} failed with status {done.returncode}. {cause}".strip())
        data = built.read_bytes()
        built.write_bytes(data + hashlib.sha256(data).digest())
        built.replace(folder / file)
    return _import(name, folder / file)


def _compiler() -> list[str]:
    choices = (
        [shlex.split(os.environ["CC"])] if os.environ.get("CC") else [["cc"], ["gcc"], ["clang"]]
    )
    for command in choices:
        if command and shutil.which(command[0]):
            return command
    raise BuildError("no C compiler was found (Debian: apt install gcc python3-dev; or set CC)")


def _import(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path.absolute())
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not an extension")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

"""Compile generated C as a CPython extension, and cache it per user, by all its C and compiler."""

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
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import TypeVar

import numpy as np

from safehold_runtime.cbf.arithmetic import arithmetic_is_sound
from safehold_runtime.errors import InputError, suggest
from safehold_runtime.model.storage.cache import (
    cache_folder,
    digest_of,
    keep_within_limit,
    read_sealed,
    sealed,
)
from safehold_runtime.model.storage.installation import csrc_digest, csrc_of

BACKENDS = ("auto", "c", "python")
# These follow the words of CC, so the first undoes any part of -ffast-math among them. Fused
# multiply-adds would round differently from Python, and from one processor to the next.
_FLAGS = ["-fno-fast-math", "-ffp-contract=off", "-fno-math-errno"]
_FLAGS += ["-fvisibility=hidden", "-fPIC", "-shared", "-pipe"]
_FLAGS += ["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else []
_RUNTIME = "safehold_runtime"
NO_COMPILER = "no C compiler was found (Debian: apt install gcc python3-dev; or set CC)"
T = TypeVar("T")


class BuildError(InputError):
    """C cannot be compiled on this machine."""


def choose(backend: str, c: Callable[[], T], python: Callable[[], T]) -> tuple[str, T]:
    """The back end that was asked for, and its name. `auto` says so when it settles for Python."""
    if backend not in BACKENDS:
        raise InputError(f"unknown backend {backend!r}; {suggest(str(backend), BACKENDS)}")
    if not arithmetic_is_sound():  # Python's own floats are no better off.
        raise InputError(
            "this process flushes subnormal numbers to zero or does not round to nearest, so no "
            "bound can be trusted. Look for a library that was built with -ffast-math, or a call "
            "such as torch.set_flush_denormal(True)"
        )
    if backend != "python":
        try:
            return "c", c()
        except BuildError as error:
            if backend == "c":
                raise
            warnings.warn(f"using the slower Python back end: {error}", RuntimeWarning, 1)
    return "python", python()


def may_be_loaded(label: str) -> bool:
    """Whether there is a compiler, or else a cached build that has this label."""
    return bool(compiler_words()) or any(cache_folder().glob(f"*{label}-*"))


def load_extension(
    name: str, source: str, optimisation: int = 2, package: str = _RUNTIME, label: str = ""
) -> ModuleType:
    """The module `name` that `source` defines.

    It may include the files in the runtime's csrc/, and in that of `package`. The cached file's
    name has the `label`, a word, so that `may_be_loaded` needs no source.

    With no compiler at hand any compiler's build serves, since each checks its own arithmetic
    whenever it is loaded.
    """
    flags, compiler = [f"-O{optimisation}", *_FLAGS], compiler_words()
    suffix = sysconfig.get_config_var("EXT_SUFFIX")
    folders = list(map(csrc_of, dict.fromkeys([_RUNTIME, package])))
    try:
        digests = list(map(csrc_digest, folders))
    except OSError as error:  # The package may lie in an archive.
        raise BuildError(f"Safehold's own C files cannot be read: {error}") from None
    digest = digest_of(source, *digests, *flags, np.__version__, platform.machine())
    stem = f"{name}{label}-{digest}"
    file = f"{stem}-{_identity(compiler) if compiler else '*'}{suffix}"
    cache = cache_folder()
    for path in [cache / file] if compiler else sorted(cache.glob(file)):
        if read_sealed(path):  # Loading a damaged library can crash.
            with suppress(ImportError, FloatingPointError):
                return _import(name, path)
    if not compiler:
        raise BuildError(NO_COMPILER)
    if digests != [csrc_digest(folder, afresh=True) for folder in folders]:
        # The C was edited under this process, and a build must be named for what it is made of.
        return load_extension(name, source, optimisation, package, label)
    command = [*compiler, *flags, *(f"-I{folder}" for folder in folders)]
    try:
        cache.mkdir(mode=0o700, parents=True, exist_ok=True)
        return _build(name, source, command, cache / file)
    except (OSError, ImportError):  # A read-only, full or non-executable cache costs only time.
        pass
    try:
        with tempfile.TemporaryDirectory(prefix="safehold-") as folder:
            return _build(name, source, command, Path(folder, file))
    except (OSError, ImportError) as error:
        raise BuildError(f"no folder to build in ({error}); set SAFEHOLD_CACHE") from None


def _identity(compiler: list[str]) -> str:
    """Hash the compiler's command and its programs' files. Asking for its version would be slow."""
    parts = list(compiler)
    for program in filter(None, map(shutil.which, compiler)):
        file = os.stat(program)
        parts += [os.path.realpath(program), str(file.st_size), str(file.st_mtime_ns)]
    return digest_of(*parts)


def _build(name: str, source: str, compiler: list[str], target: Path) -> ModuleType:
    includes = {sysconfig.get_path("include"), sysconfig.get_path("platinclude"), np.get_include()}
    command = [*compiler, *(f"-I{path}" for path in includes)]
    # Concurrent starts each build in private, and a rename publishes a whole file or nothing.
    with tempfile.TemporaryDirectory(dir=target.parent, prefix="build-") as scratch:
        code, built = Path(scratch, f"{name}.c"), Path(scratch, target.name)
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
            cause = next((line for line in done.stderr.splitlines() if "error:" in line), "")
            raise BuildError(f"{command[0]} failed with status {done.returncode}. {cause}".strip())
        size = built.write_bytes(sealed(built.read_bytes(), target.name))
        built.replace(target)
    keep_within_limit(size)
    try:
        return _import(name, target)
    except FloatingPointError:
        target.unlink(missing_ok=True)
        raise BuildError(
            f"what {command[0]} builds fails a check of IEEE arithmetic. Set CC to a compiler "
            "without -ffast-math or any of its parts"
        ) from None


def compiler_words() -> list[str]:
    """The compiler's command as a list of words, which is empty if it is not installed."""
    try:
        given = shlex.split(os.environ.get("CC", ""))
    except ValueError as error:
        raise BuildError(f"CC cannot be split into words: {error}") from None
    choices = [given] if given else [["cc"], ["gcc"], ["clang"]]
    return next((command for command in choices if shutil.which(command[0])), [])


def _import(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path.absolute())
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not an extension")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module

"""Leave no trace of a user's Python files in the process that ran them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.machinery import ExtensionFileLoader
from pathlib import Path


@contextmanager
def forgetting_user_modules() -> Iterator[None]:
    """Running a file makes its folder importable. Undo that, and drop what was imported from it.

    The next job then sees an edit to such a module, or another folder's module of the same name.
    """
    paths, modules = set(sys.path), set(sys.modules)
    try:
        yield
    finally:
        if folders := set(sys.path) - paths:
            new = sys.modules.keys() - modules
            theirs = {name for name in new if "." not in name and _folder_of(name) in folders}
            # A compiled module cannot be loaded twice, so its package stays.
            theirs -= {name.partition(".")[0] for name in new if _is_compiled(name)}
            for name in new:
                if name.partition(".")[0] in theirs:
                    sys.modules.pop(name, None)
            for folder in folders:
                sys.path_importer_cache.pop(folder, None)
                with suppress(ValueError):
                    sys.path.remove(folder)


def _folder_of(name: str) -> str | None:
    """The entry of `sys.path` in which a top-level module or package was found."""
    spec = getattr(sys.modules.get(name), "__spec__", None)
    place = spec and next(iter(spec.submodule_search_locations or ()), spec.origin)
    return str(Path(place).parent) if place else None


def _is_compiled(name: str) -> bool:
    return isinstance(getattr(sys.modules.get(name), "__loader__", None), ExtensionFileLoader)

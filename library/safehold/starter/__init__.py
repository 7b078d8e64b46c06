"""The project that `safehold init` writes. Its files are the templates in this folder."""

from importlib.resources import files
from pathlib import Path
from string import Template

from safehold_runtime.errors import InputError
from safehold_runtime.limits import NAME_LENGTH
from safehold_runtime.record.folder import create_folder, write_whole

__all__ = ["write_starter"]
_FILES = ("model.py", "scenario.toml")


def write_starter(folder: Path) -> list[Path]:
    """Fill a new or empty folder. The model takes the folder's name."""
    name = folder.resolve().name
    if not name.isprintable():
        raise InputError(f"{name!r} cannot name a model: it has a character that does not print")
    create_folder(folder, name)
    for file in _FILES:
        template = Template(files(__name__).joinpath(f"{file}.in").read_text("utf-8"))
        write_whole(folder / file, template.substitute(name=_literal(name[:NAME_LENGTH])).encode())
    return [folder / file for file in _FILES]


def _literal(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'

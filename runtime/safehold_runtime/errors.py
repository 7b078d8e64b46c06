"""The failures that Safehold explains to its user. Anything else that escapes is a bug."""

from collections.abc import Iterable
from difflib import get_close_matches


class SafeholdError(Exception):
    """A failure whose message says what is wrong, where, and what to do."""


class InputError(SafeholdError, ValueError):
    """A model, scenario, file or argument cannot be used. The command exits 2."""


class ModelError(InputError):
    """A model is outside what Safehold can filter, bound or prove."""


class LinkError(SafeholdError):
    """The link or the plant failed. The command exits 3."""


def suggest(given: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid one, or else all of them."""
    names = {name.lower(): name for name in valid}
    if close := get_close_matches(given.lower(), names, n=1):
        return f"did you mean {names[close[0]]!r}?"
    return f"choose from {', '.join(names.values())}" if names else "there are none"


def one_of(choices: Iterable[str]) -> str:
    """The choices in words, as in "a, b or c"."""
    *others, last = choices
    return f"{', '.join(others)} or {last}" if others else last

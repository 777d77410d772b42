"""The one exception that users are meant to see, and help with its wording."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import ValidationError


class InputError(ValueError):
    """A file, message or option is wrong. The text says where and why."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or a few of them."""
    names = sorted(known)
    by_lower = {name.lower(): name for name in names}
    if nearest := get_close_matches(word.lower(), by_lower, n=1):
        return f"did you mean {by_lower[nearest[0]]!r}?"
    return "known: " + (", ".join(names[:20]) or "none") + (", ..." if len(names) > 20 else "")


def describe(error: "ValidationError") -> str:
    """The first complaint of a validation, with the key that it is about."""
    first = error.errors()[0]
    key = ".".join(str(part) for part in first["loc"])
    cause = first["msg"].removeprefix("Value error, ")
    if first["type"] not in ("value_error", "missing"):
        cause = f"{cause[0].lower()}{cause[1:]}, not {repr(first['input'])[:60]}"
    return f"{key}: {cause}" if key else cause

"""The one exception that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, message or option is wrong. The text says where and why."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or a few of them."""
    names = sorted(known)
    if nearest := get_close_matches(word.lower(), names, n=1) or get_close_matches(word, names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return "known: " + (", ".join(names[:20]) or "none") + (", ..." if len(names) > 20 else "")

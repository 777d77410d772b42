"""Columns of text to IDs, numbers and flags."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from decimal import Decimal
from functools import lru_cache

import polars as pl

from livetrack.formats.frames import respelled

Refuse = Callable[[pl.Series, str], None]  # raises the error for the rows of a mask, if it has any

MAX_ID_CHARACTERS = 128
_MISSING = ["na", "n/a", "#n/a", "nan", "null", "none", "-"]
_MISSING_TEXT = ["NA", "#N/A", "NULL"]
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1"], True) | dict.fromkeys(["false", "f", "no", "n", "0"], False)
_SPACES = " \t\n\0\u00a0\u202f\u3000\u200b\ufeff"
_TEXT_MARK = r"^'([=+\-@\d])"  # which keeps a spreadsheet from evaluating text
_EXPONENT = re.compile(r"\d(?:[.,](?P<decimals>\d+))?[eE]\+(?P<power>\d\d?)", re.ASCII)


def trimmed(cells: pl.Series) -> pl.Series:
    """Without spaces at the ends, and null where that leaves nothing."""
    text = cells.str.strip_chars(_SPACES)
    return text.replace("", None) if text.str.len_bytes().min() == 0 else text


def without_missing(text: pl.Series) -> pl.Series:
    """For a column that is not text, where words such as NA can only mean that there is no value."""
    missing = text.str.contains(f"(?i)^(?:{'|'.join(_MISSING)})$")
    return text.set(missing.fill_null(False), None) if missing.any() else text


def read_text(text: pl.Series, required: bool) -> pl.Series:
    if text.str.contains(r"^'|[^\x00-\x7f]").any():
        text = text.str.replace(_TEXT_MARK, "$1").str.replace_all("[\u00a0\u202f]", " ").str.normalize("NFC")
    return text if required else text.replace(_MISSING_TEXT, None)


def read_ids(text: pl.Series, required: bool, separator: str, refuse: Refuse) -> pl.Series:
    def restored(cell: str) -> str:
        try:
            return _as_id(cell, separator)
        except ValueError as error:
            refuse(text == cell, str(error))
            raise

    return respelled(text if required else text.replace(_MISSING_TEXT, None), restored)


@lru_cache(1 << 16)
def _as_id(cell: str, separator: str) -> str:
    """An ID as it was before a spreadsheet took it for a number."""
    cell = unicodedata.normalize("NFC", re.sub("[\u00a0\u202f]", " ", re.sub(_TEXT_MARK, r"\1", cell)))
    if len(cell) > MAX_ID_CHARACTERS or re.search(r"[\x00-\x1f]", cell):
        raise ValueError("is not a usable ID")
    if match := _EXPONENT.fullmatch(cell):
        number = Decimal(cell.replace(",", "."))
        if len(match["decimals"] or "") < int(match["power"]) or number != int(number):
            raise ValueError("has lost digits in a spreadsheet; format it as text")
        return str(int(number))
    thousands = {",": ", ", ";": ". "}.get(separator, " ")
    if match := re.fullmatch(rf"(\d+|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)(?:[.,]00?)?", cell, re.ASCII):
        return re.sub(r"\D", "", match[1])
    return cell


def read_flags(text: pl.Series, refuse: Refuse) -> pl.Series:
    values = text.str.to_lowercase().replace_strict(_FLAGS, default=None, return_dtype=pl.Boolean)
    refuse(text.is_not_null() & values.is_null(), "is neither true nor false")
    return values


def decimal_marks(columns: Iterable[pl.Series], separator: str) -> set[str]:
    """The marks that a file's numbers show to be decimal, or else those that its separator suggests."""
    shown = {
        mark
        for text in columns
        for mark in ".,"
        if text.str.contains(rf"[{mark}](?:\d\d?|\d{{4,}})\b|(?:\b0|\d{{4}})[{mark}]\d").any()
    }
    return shown or ({".", ","} if separator == ";" else {"."})


def read_numbers(text: pl.Series, low: float, high: float, decimal: set[str], refuse: Refuse) -> pl.Series:
    values = text.cast(pl.Float64, strict=False)
    if values.null_count() > text.null_count() or "." not in decimal:
        plain = text.str.replace("\u2212", "-").str.replace(r"°$", "")
        plain = _ungrouped(plain, r"[ '\u00a0\u202f]", r"(?:[.,]\d+)?")
        for thousands, point in (",.", ".,"):  # two marks leave no doubt
            plain = _ungrouped(plain, f"[{thousands}]", rf"(?:[{thousands}]\d{{3}}|[{point}]\d+)")
            if thousands not in decimal and max(-low, high) >= 1000:
                doubtful = plain.str.contains(rf"^[-+]?[1-9]\d{{0,2}}[{thousands}]\d{{3}}$")
                refuse(doubtful, f"could have a decimal {'comma' if thousands == ',' else 'point'} or a thousands mark")
        values = plain.str.replace(",", ".").cast(pl.Float64, strict=False)
    refuse(text.is_not_null() & ~values.is_finite().fill_null(False), "is not a number")
    refuse((values < low) | (values > high), f"is not between {low:g} and {high:g}")
    return values


def _ungrouped(text: pl.Series, mark: str, ending: str) -> pl.Series:
    """Without the mark, in numbers that have it before groups of three digits and then end like this."""
    grouped = text.str.contains(rf"^[-+]?\d{{1,3}}(?:{mark}\d{{3}})+{ending}$").fill_null(False)
    return text.str.replace_all(mark, "").zip_with(grouped, text) if grouped.any() else text

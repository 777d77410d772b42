"""Finds a sheet's header, its separator, and the layout that it has."""

import csv
from collections import defaultdict
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from functools import cache
from itertools import chain
from typing import NamedTuple

from livetrack.errors import InputError
from livetrack.formats.cells import Header
from livetrack.formats.columns import Layout, plain_heading
from livetrack.formats.sheets import Sheet, UnknownLayoutError

_HEADER_WITHIN_ROWS, _HEADER_WITHIN_CHARACTERS = 150, 120_000
_SEPARATORS = ",;\t|"


class Fit(NamedTuple):
    """One line of a sheet, taken as the header of one layout."""

    sheet: Sheet
    layout: Layout
    row: int
    separator: str
    titles: list[str]
    places: dict[str, list[int]]
    missing: list[str]

    @property
    def merit(self) -> tuple[int, ...]:
        return not self.missing, len(self.places), -self.row, len(self.titles)


def find_headers(sheets: list[Sheet], name: str, layouts: Sequence[Layout]) -> tuple[list[Fit], list[Fit]]:
    """Those to read, and the nearest for each of the other sheets."""
    chosen: list[Fit] = []
    nearest: list[Fit] = []
    is_heading = cache(lambda title: any(layout.column(title) for layout in layouts))
    for sheet in sheets:
        if not (lines := list(_first_lines(sheet))):
            continue
        lines = [(row, separator, titles) for row, separator, titles in lines if any(map(is_heading, titles))] or lines
        fits = [max((_fit(sheet, one, *line) for line in lines), key=lambda fit: fit.merit) for one in layouts]
        if whole := [fit for fit in fits if not fit.missing]:
            chosen += [fit for fit in whole if fit.layout.record] or whole[:1]
        else:
            nearest.append(max(reversed(fits), key=_nearness))
    if chosen:
        return chosen, nearest
    if not nearest:
        raise UnknownLayoutError(f"{name}: the file is empty")
    raise UnknownLayoutError(lack(max(nearest, key=_nearness)))


def _nearness(fit: Fit) -> int:
    return len(fit.places) - len(fit.missing)


def lack(fit: Fit) -> str:
    """Why a sheet is not the table that it is nearest to."""
    found = ", ".join(filter(None, map(str.strip, fit.titles)))[:300]
    if not found.isprintable():
        return f"{fit.sheet.name}: this is not a table; save it as CSV"
    like = f", as {fit.layout.name} has" if fit.layout.name else ""
    return f"{fit.sheet.name}, row {fit.row}: no column {fit.missing[0]!r}{like}; the columns found are: {found}"


def _first_lines(sheet: Sheet) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to split each line that could be the header."""
    start = next(iter(sheet.blocks()), "")[:_HEADER_WITHIN_CHARACTERS]
    lines = start.split("\n")[:_HEADER_WITHIN_ROWS]
    for row, line in enumerate(lines, 1):
        for separator in _SEPARATORS:
            if line.count('"') % 2 and (wrapped := _wrapped(lines[row - 1 :], separator)):
                titles, count = wrapped
                yield row + count - 1, separator, titles
            elif line.strip() and separator in ([mark for mark in _SEPARATORS if mark in line] or ","):
                yield row, separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True))


def _wrapped(lines: list[str], separator: str) -> tuple[list[str], int] | None:
    """The headings and their number of lines, if some have line breaks within quotes, as a spreadsheet writes them."""
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True, strict=True)
    try:
        titles = [title.replace("\n", " ") for title in next(reader)]
    except csv.Error:
        return None
    return (titles, reader.line_num) if reader.line_num > 1 else None


def _fit(sheet: Sheet, layout: Layout, row: int, separator: str, titles: list[str]) -> Fit:
    places = defaultdict(list)
    for place, title in enumerate(titles):
        if column := layout.column(title):
            places[column.name].append(place)
    missing = [column.heading for column in layout.columns if column.required and column.name not in places]
    missing += [mark for mark in layout.marks if plain_heading(mark) not in map(plain_heading, titles)]
    return Fit(sheet, layout, row, separator, titles, places, missing)


def header_of(fit: Fit) -> Header:
    places = {}
    for column in fit.layout.columns:
        if candidates := fit.places.get(column.name):
            own = [place for place in candidates if plain_heading(fit.titles[place]) == plain_heading(column.heading)]
            if len(candidates := own or candidates) > 1:
                first, second = (fit.titles[place].strip() for place in candidates[:2])
                raise InputError(
                    f"{fit.sheet.name}, row {fit.row}: there are two columns for {column.heading!r}, "
                    f"{first!r} and {second!r}; rename one"
                )
            places[column.name] = candidates[0]
    return Header(fit.row, fit.separator, fit.titles, places, fit.layout.record)


def misspelt(fit: Fit) -> tuple[str, ...]:
    """A warning for each unused heading that is close to that of an absent column."""
    if fit.layout.name:  # a maker's headings are not typed by hand
        return ()
    absent = {
        plain_heading(column.heading): column.heading for column in fit.layout.columns if column.name not in fit.places
    }
    used = set(chain(*fit.places.values()))
    return tuple(
        f"{fit.sheet.name}: the column {title.strip()!r} is not used; did you mean {absent[near[0]]!r}?"
        for place, title in enumerate(fit.titles)
        if place not in used and (near := get_close_matches(plain_heading(title), absent, 1, 0.8))
    )

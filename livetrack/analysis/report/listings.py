"""The page's tables, as text."""

from collections.abc import Callable
from typing import Any, NamedTuple

import polars as pl

from livetrack.analysis.report.words import (
    MEASURES,
    NOTHING,
    Row,
    Style,
    bracketed,
    day,
    hundredths,
    number,
    overall,
    p_value,
    percent,
    place_name,
    shown,
    span,
    tenths,
    travelled_to,
    whole,
)
from livetrack.analysis.season.efficiency import STATION
from livetrack.analysis.season.places import ZONE
from livetrack.analysis.season.tables import Tables

MOST_ROWS = 80
SIGNIFICANT = 0.05
_POPULATION = "Population"


class Cell(NamedTuple):
    text: str
    interval: str = ""
    is_name: bool = False


class Listing(NamedTuple):
    file: str
    heads: list[str]
    rows: list[list[Cell]]
    marked: list[bool]
    left_out: int


Column = Callable[[Row], Cell]


def listings(tables: Tables) -> dict[str, Listing | None]:
    efficiency = tables["efficiency"]
    return {
        "time": _time(tables),
        "arrival": _arrival(tables),
        "survival": _survival(tables),
        "recapture": _recapture(tables),
        "speed": _speed(tables),
        "comparisons": _comparisons(tables),
        "correlations": _correlations(tables),
        "lines": _efficiency(efficiency.filter(pl.col("level") != STATION).sort("level", maintain_order=True), "level"),
        "stations": _efficiency(efficiency.filter(pl.col("level") == STATION), "zone"),
        "fish": _fish(tables),
        "flagged": _flagged(tables),
    }


def measure_name(row: Row) -> str:
    return MEASURES.get(row["measure"]) or f"Hours: {place_name(row['kind'], row['place'])}"


def _listing(file: str, rows: pl.DataFrame, columns: dict[str, Column]) -> Listing | None:
    """Columns that are empty throughout are left out."""
    first = rows.head(MOST_ROWS).to_dicts()
    cells = {head: [column(row) for row in first] for head, column in columns.items()}
    cells = {head: column for head, column in cells.items() if any(cell.text != NOTHING for cell in column)}
    marked = [row.get("p_holm", 1) < SIGNIFICANT for row in first]
    body = [list(row) for row in zip(*cells.values(), strict=True)]
    return Listing(f"{file}.csv", list(cells), body, marked, len(rows) - len(first)) if first else None


def _name(key: str) -> Column:
    return lambda row: Cell(shown(row[key], str), is_name=True)


def _place(row: Row) -> Cell:
    return Cell(place_name(row["kind"], row["place"]), is_name=True)


def _value(key: str, style: Callable[[Any], str] = number) -> Column:
    return lambda row: Cell(shown(row.get(key), style))


def _ranged(key: str, prefix: str = "", style: Style = number) -> Column:
    return lambda row: Cell(NOTHING) if row.get(key) is None else Cell(style(row[key]), bracketed(row, prefix, style))


def _range(prefix: str, style: Style = number) -> Column:
    return lambda row: Cell(span(row, prefix, style))


def _time(tables: Tables) -> Listing | None:
    columns = {"Place": _place, "Hours for each fish": _ranged("hours"), _POPULATION: _range("population_")}
    return _listing("time", overall(tables["time"]), columns | {"Share of time": _ranged("share", "share_", percent)})


def _arrival(tables: Tables) -> Listing | None:
    columns = {
        "Place": _place,
        "Reached it": _ranged("reached", "reached_", percent),
        "Days from release": _ranged("days", "", tenths),
        _POPULATION: _range("population_", tenths),
        "10% there by": _value("first_tenth", day),
        "Half by": _value("half", day),
        "90% by": _value("last_tenth", day),
    }
    return _listing("arrival", overall(travelled_to(tables["arrival"])), columns)


def _survival(tables: Tables) -> Listing | None:
    columns = {
        "Place": _place,
        "Entered": _value("entered", tenths),
        "Died there": lambda row: Cell(tenths(row["died"]), bracketed(row, "died_", whole)),
        "Still there": _value("remaining", tenths),
        "Survival": _ranged("survival", "", percent),
        _POPULATION: _range("population_", percent),
    }
    return _listing("survival", overall(tables["survival"]), columns)


def _recapture(tables: Tables) -> Listing | None:
    tracked = overall(tables["arrival"]).filter(pl.col("kind") == ZONE).select(zone="place", tracked="reached")
    columns = {
        "Zone": _name("zone"),
        "Fish heard": _value("heard", whole),
        "Chance of being heard": _value("p_heard", percent),
        "Reached its receivers": _ranged("reached", "population_", percent),
        "Entered it, by the tracks": _value("tracked", percent),
    }
    return _listing("recapture", tables["recapture"].join(tracked, on="zone", maintain_order="left"), columns)


def _speed(tables: Tables) -> Listing | None:
    rows = overall(tables["speed"])
    found = {(row["kind"], row["place"], row["measure"]): row for row in rows.iter_rows(named=True)}

    def of(measure: str) -> Column:
        return lambda row: _ranged("mean", "population_")(found.get((row["kind"], row["place"], measure), {}))

    columns = {"Place": _place, "Fish": _value("fish_count", whole)}
    columns |= {MEASURES[name]: of(name) for name in ("progress_m_s", "progress_bl_s", "speed_m_s", "speed_bl_s")}
    return _listing("speed", rows.filter(pl.col("measure") == "speed_m_s"), columns)


def _tests() -> dict[str, Column]:
    return {"p": _value("p", p_value), "Adjusted p": _value("p_holm", p_value)}


def _comparisons(tables: Tables) -> Listing | None:
    columns: dict[str, Column] = {
        "Measure": lambda row: Cell(measure_name(row), is_name=True),
        "Groups": lambda row: Cell(f"{row['group']} / {row['other']}", is_name=True),
        "Fish": lambda row: Cell(f"{whole(row['fish_count'])} / {whole(row['other_count'])}"),
        "Means": lambda row: Cell(f"{number(row['mean'])} / {number(row['other_mean'])}"),
        "Difference": _ranged("difference", "population_"),
    }
    return _listing("comparisons", tables["comparisons"], columns | _tests())


def _correlations(tables: Tables) -> Listing | None:
    columns: dict[str, Column] = {
        "Measure": lambda row: Cell(MEASURES[row["measure"]], is_name=True),
        "Against": lambda row: Cell(MEASURES[row["against"]], is_name=True),
        "Compared": _name("level"),
        "Fish": _value("fish_count", whole),
        "Kendall's τ": _ranged("tau", "population_", hundredths),
    }
    return _listing("correlations", tables["correlations"], columns | _tests())


def _efficiency(rows: pl.DataFrame, about: str) -> Listing | None:
    columns = {
        "Name": _name("name"),
        about.capitalize(): _name(about),
        "km to go": _value("to_go_km", tenths),
        "Detections": _value("detections", whole),
        "Fish heard": _value("heard", whole),
        "Passed": _value("passed", tenths),
        "Efficiency": _ranged("efficiency", "population_", percent),
        "Pings heard": _value("pings_heard", percent),
    }
    return _listing("efficiency", rows, columns)


def _fish(tables: Tables) -> Listing | None:
    columns = {
        "Fish": _name("fish"),
        "Group": _name("group"),
        "Detections": lambda row: Cell(shown(row["detections"] or None, whole)),
        "Last heard": _value("last_heard", day),
        "Inside": _value("p_inside", percent),
        "Dead": _value("p_dead", percent),
        "Left": _value("p_left", percent),
        "95% radius (m)": _value("r95_median_m", whole),
        "Median ESS": _value("ess_median", whole),
        "Weak part": _value("weak_share", percent),
        "Restarts": _value("restarts", whole),
    }
    rows = tables["diagnostics"]
    if len(rows) > MOST_ROWS:
        rows = rows.sort("restarts", "weak_share", descending=True, nulls_last=True, maintain_order=True)
    return _listing("diagnostics", rows, columns)


def _flagged(tables: Tables) -> Listing | None:
    counts = {"count": pl.len(), "tags": pl.col("tag").n_unique(), "receivers": pl.col("receiver").n_unique()}
    rows = tables["flagged"].group_by("reason").agg(**counts, first=pl.col("time").min(), last=pl.col("time").max())
    columns = {
        "Reason": _name("reason"),
        "Detections": _value("count", whole),
        "Tags": _value("tags", whole),
        "Receivers": _value("receivers", whole),
        "First": _value("first", day),
        "Last": _value("last", day),
    }
    return _listing("flagged", rows.sort("count", "reason", descending=[True, False]), columns)

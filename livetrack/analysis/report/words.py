"""Numbers and names as the page shows them."""

import math
from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import polars as pl

from livetrack.analysis.season.places import AREA, FATE, STUDY

Row = Mapping[str, Any]
Style = Callable[[float], str]

NOTHING = "\N{EN DASH}"
MEASURES = {
    "speed_m_s": "Speed over ground (m/s)",
    "speed_bl_s": "Speed over ground (body lengths/s)",
    "progress_m_s": "Progress (m/s)",
    "progress_bl_s": "Progress (body lengths/s)",
    "temperature_c": "Temperature (°C)",
    "salinity_psu": "Salinity (psu)",
    "current_m_s": "Current (m/s)",
    "current_east_m_s": "Eastward current (m/s)",
    "current_north_m_s": "Northward current (m/s)",
    "survival": "Survival",
    "days_to_destination": "Days to the destination",
    "length_mm": "Length",
    "weight_g": "Weight",
}


def overall(rows: pl.DataFrame) -> pl.DataFrame:
    """The rows for all the fish together."""
    return rows.filter(pl.col("group").is_null())


def place_name(kind: str, name: str) -> str:
    if kind == AREA and "area" not in name.lower():
        return f"{name} (area)"
    return {STUDY: "Whole study area", FATE: "The destination"}.get(kind, name)


def number(value: float) -> str:
    """About as many digits as an uncertain figure deserves."""
    digits = 0 if abs(value) >= 10 or abs(value) < 5e-4 else min(1 - math.floor(math.log10(abs(value))), 3)
    return _signed(value, digits)


def hundredths(value: float) -> str:
    return _signed(value, 2)


def tenths(value: float) -> str:
    return _signed(value, 1)


def whole(value: float) -> str:
    return _signed(value, 0)


def percent(share: float) -> str:
    return f"{share:.0%}" if not 0.0005 <= share < 0.01 else f"{share:.1%}"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def day(time: datetime) -> str:
    return f"{time.day} {time:%b}"


def full_date(time: datetime) -> str:
    return f"{time.day} {time:%B %Y}" + (f" {time:%H:%M}" if time.hour or time.minute else "")


def shown(value: Any, style: Callable[[Any], str] = number) -> str:
    return NOTHING if value is None else style(value)


def span(row: Row, prefix: str = "", style: Style = number) -> str:
    low, high = row[f"{prefix}low"], row[f"{prefix}high"]
    return NOTHING if low is None or high is None else f"{style(low)} to {style(high)}"


def bracketed(row: Row, prefix: str = "", style: Style = number) -> str:
    """An interval to follow its value, or nothing if it has no width to show."""
    low, _, high = (text := span(row, prefix, style)).partition(" to ")
    return "" if high in ("", low) else f" ({text})"


def travelled_to(arrivals: pl.DataFrame) -> pl.DataFrame:
    """Without the places that all the fish were released in."""
    at_once = overall(arrivals).filter(pl.col("reached") == 1, pl.col("high") == 0)
    return arrivals.join(at_once, on=["kind", "place"], how="anti", maintain_order="left")


def _signed(value: float, digits: int) -> str:
    return f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")

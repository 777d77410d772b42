"""How often the analyses' 95% intervals hold a simulation's truth.

The true tracks go through none of the analyses' code but the map of zones. A track that stops before the study's end
is a fish that has left. `holds` leaves out the easy cases, where the truth and the whole interval are 0.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

import livetrack
from benchmarks.fjord import say
from livetrack.analysis.api import analyse
from livetrack.analysis.season.tables import Tables
from livetrack.analysis.zones import Zones
from livetrack.study.study import Study
from livetrack_simulators.nordfjord import simulate

SEEDS = (1, 2, 3)


def true_tracks(study: Study) -> pl.DataFrame:
    """Hourly rows, each with its zone."""
    truth, zones = pl.read_csv(study.files.folder / "truth" / "positions.csv", try_parse_dates=True), Zones(study)
    x, y = study.world.projection.to_metres(truth["lon"].to_numpy(), truth["lat"].to_numpy())
    place = pl.Series(zones.names)[zones.at(x, y).clip(0)]
    return truth.with_columns(pl.col("fish").cast(str), pl.col("alive").cast(bool), place=place).sort("fish", "time")


def true_hours(truth: pl.DataFrame) -> pl.DataFrame:
    """Each hour is shared between the zones at its two ends."""
    starts = truth.filter(pl.col("time") < pl.col("time").max()).with_columns(date=pl.col("time").dt.date())
    ends = truth.filter(~pl.col("fish").is_first_distinct())
    ends = ends.with_columns(date=(pl.col("time") - pl.duration(hours=1)).dt.date())
    return pl.concat([starts, ends]).filter("alive").group_by("fish", "place", "date").agg(truth=pl.len() / 2)


def cases(study: Study, tables: Tables) -> dict[str, pl.DataFrame]:
    """For each question, rows of `truth`, `low` and `high`."""
    truth, zones = true_tracks(study), Zones(study)
    hours, count = true_hours(truth), truth["fish"].n_unique()

    def joined(name: str, known: pl.DataFrame, keys: list[str], how: Any = "full") -> pl.DataFrame:
        rows = tables[name].filter(pl.col("kind") == "zone")
        rows = rows.filter(pl.col("group").is_null()) if "group" in rows.columns else rows
        return rows.join(known, on=keys, how=how, coalesce=True).fill_null(0)

    def per_fish(keys: list[str]) -> pl.DataFrame:
        return hours.group_by(keys).agg(pl.col("truth").sum())

    # A fish may pass through a small zone between two hours.
    visited = {
        (fish, zones.names[zone])
        for (fish,), own in truth.group_by("fish")
        for zone in np.flatnonzero(
            np.isfinite(zones.first_rows(np.array([[zones.names.index(name)] for name in own["place"]])))
        )
    }
    entered = pl.DataFrame(sorted(visited), ["fish", "place"], orient="row")
    deaths = truth.group_by("fish").last().filter(~pl.col("alive")).select("fish", "place", truth=pl.lit(1.0))
    through = entered.join(deaths, on=["fish", "place"], how="left").fill_null(0).group_by("place")
    reached = joined("arrival", through.agg(truth=pl.len() / count), ["place"])
    present = truth.filter("alive").group_by("place", pl.col("time").dt.cast_time_unit("ms")).agg(truth=pl.len())
    return {
        "hours_of_a_fish_in_a_zone": joined("time_by_fish", per_fish(["fish", "place"]), ["fish", "place"]),
        "hours_of_a_fish_on_a_date": joined("time_by_date", hours, ["fish", "place", "date"]),
        "mean_hours_in_a_zone": joined("time", per_fish(["place"]).with_columns(pl.col("truth") / count), ["place"]),
        "share_in_a_zone_at_a_time": joined("presence", present, ["place", "time"], "left").with_columns(
            pl.col("truth") / pl.col("tracked")
        ),
        "share_that_reached_a_zone": reached.with_columns(low="reached_low", high="reached_high"),
        "survival_in_a_zone": joined("survival", through.agg(truth=1 - pl.col("truth").mean()), ["place"], "inner"),
        "deaths": joined("survival_by_fish", deaths, ["fish", "place"]),
    }


def coverage(studies: Iterable[dict[str, pl.DataFrame]]) -> dict[str, Any]:
    found, figures = list(studies), {}
    for name in (name for name in found[0] if name != "deaths"):
        truth, low, high = pl.concat(one[name].select("truth", "low", "high") for one in found).to_numpy().T
        rounding = 1e-4 * truth  # tables have five digits
        holds = ((low - rounding <= truth) & (truth <= high + rounding))[(truth > 0) | (high > 0)]
        figures[name] = {"cases": len(holds), "holds": round(float(holds.mean()), 3)}
    chance, died = pl.concat(one["deaths"].select("p_died", "truth") for one in found).to_numpy().T
    figures["deaths_expected_and_true"] = {
        f"chance_{low:g}_to_{high:g}": [round(float(chance[within].sum()), 1), int(died[within].sum())]
        for low, high in ((0, 0.05), (0.05, 0.5), (0.5, 1))
        for within in [(low <= chance) & ((chance < high) | (high == 1))]
    }
    return figures


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    found = []
    for folder in [options.study] if options.study else [scratch / str(seed) for seed in SEEDS]:
        if not options.study:
            simulate(folder, seed=int(folder.name), fish=30, days=18)
        say(f"smoothing {folder}")
        study = livetrack.load_study(folder)
        found.append(cases(study, analyse(study).tables))
    return coverage(found)

"""Error and coverage for archival tags in the simulated basin: alone, with their posterior, and with acoustic tags."""

import argparse
import json
import logging
import shutil
import tomllib
from pathlib import Path
from typing import Any

import polars as pl
import shapely
import tomli_w

from benchmarks.fjord import say
from livetrack.analysis.smooth import SmoothOptions, write_smooth
from livetrack.fitting.fit import FitOptions, write_fit
from livetrack.fitting.results import read_draws
from livetrack.times import DAY
from livetrack.tracking.workers import ignore_progress
from livetrack_simulators.basin import Parameters, simulate
from livetrack_simulators.basin_sea import PROJECTION
from tests.helpers import archive_of

SEED = 100
TRUTH = Parameters()
TRUE_VALUES = {
    "movement.speed_m_s": TRUTH.max_speed_m_s,
    "archival.salinity_bias_5_psu": TRUTH.salinity_bias_psu[0],
    "archival.salinity_bias_20_psu": TRUTH.salinity_bias_psu[1],
}


def smooth(study: Path, out: Path, fish: str | None = None, posterior: Path | None = None) -> Path:
    archive = archive_of(study, loggers=True)
    draws = read_draws(posterior, archive.study, 10) if posterior else ()
    write_smooth(
        archive, SmoothOptions(out=out, every_s=DAY, paths=0, draws=draws), fish and [fish], 1, ignore_progress
    )
    return out


def skill(study: Path, outs: list[Path]) -> dict[str, Any]:
    """Of the smoothed tracks at each midnight between release and recapture, for fish and for moored tags."""
    truth = pl.read_csv(study / "truth" / "positions.csv")
    rows = pl.concat(pl.read_csv(out / "smooth.csv") for out in outs).join(truth, on=["fish", "time"], suffix="_true")
    rows = rows.filter(pl.col("time").is_between(pl.col("time").min(), pl.col("time").max(), closed="none"))
    regions = {
        (one["properties"]["fish"], one["properties"]["start"]): shapely.geometry.shape(one["geometry"])
        for out in outs
        for one in json.loads((out / "regions.geojson").read_text())["features"]
        if one["properties"]["level"] == 95
    }
    (x, y), (true_x, true_y) = (
        PROJECTION.to_metres(rows[f"lon{end}"].to_numpy(), rows[f"lat{end}"].to_numpy()) for end in ("", "_true")
    )
    shapes = [regions[key] for key in rows.select("fish", "time").rows()]
    rows = rows.with_columns(
        error=abs(x - true_x + 1j * (y - true_y)),
        inside=shapely.contains_xy(shapes, *rows.select("lon_true", "lat_true").to_numpy().T),
    )
    kinds = {"all": rows, "fish": rows.filter(pl.col("fish") < "M"), "moored": rows.filter(pl.col("fish") > "M")}
    return {
        kind: {
            "mean_km": round(own["error"].mean() / 1000, 2),
            "in_region_95": round(own["inside"].mean(), 3),
            "in_r95": round((own["error"] <= own["r95_m"]).mean(), 3),
        }
        for kind, own in kinds.items()
        if len(own)
    }


def intervals(fit: Path) -> dict[str, Any]:
    rows = {row["parameter"]: row for row in pl.read_csv(fit / "posterior-summary.csv").iter_rows(named=True)}
    found = {name: [rows[name][key] for key in ("lower_95", "upper_95")] for name in TRUE_VALUES}
    covered = all(low <= TRUE_VALUES[name] <= high for name, (low, high) in found.items())
    return {
        "intervals": found,
        "covers": covered,
        "largest_r_hat": max(row["r_hat"] for row in rows.values()),
        "fewest_effective_draws": min(row["effective_draws"] for row in rows.values()),
    }


def alone(scratch: Path, kind: str, fish: int, moored: int, correlation_time: str) -> dict[str, Any]:
    """With default parameters, and as the paper has it: each tag's own posterior, and tracks averaged over it."""
    simulate(study := scratch / kind, seed=SEED, fish=fish, moored=moored, days=80, kind=kind)
    with (study / "study.toml").open("a") as file:
        file.write(tomli_w.dumps({"archival": {"correlation_time": correlation_time}}))
    archive, outs = archive_of(study, loggers=True), []
    for name in archive.study.fish:
        options = FitOptions(out=study / name, particles=1000, effort=0.4, iterations=150)
        write_fit(archive, options, [name], 1, ignore_progress)
        outs.append(smooth(study, options.out, name, options.out / "posterior.csv"))
    figures = {"default": skill(study, [smooth(study, study / "out")]), "averaged": skill(study, outs)}
    figures["posteriors"] = {out.name: intervals(out) for out in outs[:fish]}
    say(f"{kind}: {figures}")
    return figures


def double_tagged(scratch: Path) -> dict[str, Any]:
    simulate(both := scratch / "both", seed=SEED, fish=8, days=40, acoustic=True)
    archival, acoustic = (shutil.copytree(both, scratch / name) for name in ("archival", "acoustic"))
    pl.read_csv(both / "fish.csv").drop("archive").write_csv(acoustic / "fish.csv")
    pl.read_csv(both / "fish.csv").drop("min_delay_s", "max_delay_s").write_csv(archival / "fish.csv")
    settings = tomllib.loads((both / "study.toml").read_text())
    (archival / "study.toml").write_text(tomli_w.dumps(settings | {"detections": []}))
    return {study.name: skill(study, [smooth(study, study / "out")])["fish"] for study in (archival, acoustic, both)}


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    """Disc fish follow the paper's model, and their errors are independent from day to day. Cod do not."""
    logging.disable(logging.WARNING)  # chains this short say that they have not converged
    return {
        "disc": alone(scratch, "disc", 4, 0, "1d"),
        "cod": alone(scratch, "cod", 8, 12, "25d"),
        "double_tagged": double_tagged(scratch),
    }

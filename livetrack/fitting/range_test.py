"""The detection curve from a range test: tags moored at known distances from receivers."""

import logging
import math
from collections import Counter
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import polars as pl
from scipy.optimize import minimize
from scipy.special import expit, logit, xlog1py, xlogy

from livetrack.errors import InputError
from livetrack.fitting.results import write_parameters
from livetrack.formats.dates import Calendar
from livetrack.formats.tables import Column, read_table
from livetrack.formats.writing import make_folder, write_csv
from livetrack.kernels.arrays import Array
from livetrack.models.curves import DetectionParameters
from livetrack.study.files import read_bytes
from livetrack.study.logs import Logs
from livetrack.study.study import Study
from livetrack.tracking.archive import last_record

logger = logging.getLogger(__name__)

Curve = Literal["logistic", "exponential"]

_COLUMNS = (
    Column("distance_m", "number", required=True, low=0, aliases=("distance", "dist_m")),
    Column("sent", "number", low=0, aliases=("emitted", "transmitted", "expected")),
    Column("heard", "number", low=0, aliases=("detected", "detections")),
    Column("percent", "number", low=0, high=100, aliases=("avg_percent", "percent_heard")),
)
_PINGS_BEHIND_A_PERCENTAGE = 100
_OWN_TAG_M = 1  # a receiver logs its built-in tag without having to hear it


class Counts(NamedTuple):
    distance_m: Array
    sent: Array
    heard: Array


def counts_from_table(path: Path) -> Counts:
    table = read_table(read_bytes(path), str(path), _COLUMNS, Calendar())
    rows = table.rows
    if not {"sent", "heard"} <= table.found:
        if "percent" not in table.found:
            raise InputError(f"{path}: beside distance_m it needs the columns sent and heard, or percent")
        rows = rows.with_columns(
            sent=_PINGS_BEHIND_A_PERCENTAGE, heard=pl.col("percent") * _PINGS_BEHIND_A_PERCENTAGE / 100
        )
    table.refuse(rows.filter(pl.col("sent").is_null() | pl.col("heard").is_null()), "a count or percentage is empty")
    # The number sent is often an estimate, so only a sum that is well above it is a mistake.
    table.refuse(rows.filter(pl.col("heard") > 1.25 * pl.col("sent") + 2), "more pings were heard than sent")
    return Counts(*(rows[name].to_numpy().astype(float) for name in Counts._fields))


def counts_from_study(study: Study, logs: Logs) -> Counts:
    """Each fish is a tag that is moored at its release position until it expires."""
    end, heard = last_record(study, logs), Counter[object]()
    for logged, receiver, tag in logs.detections.select("time", "receiver", "tag").unique().iter_rows():
        if not isinstance(found := study.attribute(logged, receiver, tag), str) and found[2] <= end:
            heard[found[0].id, found[1]] += 1
    rows = [
        (distance, seconds / tag.ping_interval_s, heard[tag.id, deployment])
        for tag in study.fish.values()
        for deployment, site in study.sites.items()
        if (seconds := min(tag.ends, deployment.recovered, end) - max(tag.released, deployment.deployed)) > 0
        and (distance := math.dist(study.releases[tag.id], site[:2])) > _OWN_TAG_M
    ]
    return Counts(*np.array(rows, float).reshape(-1, 3).T)


def fit_curve(counts: Counts, curve: Curve) -> DetectionParameters:
    """By binomial likelihood, from several starts."""
    distance, sent, heard = counts.distance_m, counts.sent, np.minimum(counts.heard, counts.sent)
    if len(np.unique(distance[sent > 0].round())) < 3 or heard.sum() == 0:
        raise InputError("a range test needs pings at three or more distances, and some of them heard")

    def parameters(x: Array) -> DetectionParameters:
        falloff: dict[str, Any] = {"falloff": math.exp(x[2])} if curve == "logistic" else {}
        return DetectionParameters.model_construct(
            curve=curve, range_m=math.exp(x[0]), near_probability=float(expit(x[1])), **falloff
        )

    def cost(x: Array) -> float:
        chance = parameters(x).ping_probability(distance / math.exp(x[0])).clip(1e-12)
        return -float((xlogy(heard, chance) + xlog1py(sent - heard, -chance)).sum() / sent.sum())

    bounds = [np.log([1, 5e4]), logit([0.01, 0.999]), np.log([0.03, 1])]
    starts = [(math.log(max(start, 1)), 1.5, math.log(0.25)) for start in np.quantile(distance, [0.25, 0.5, 0.9])]
    fits = [
        minimize(cost, np.clip(x, *np.transpose(bounds)), method="Nelder-Mead", bounds=bounds, tol=1e-9) for x in starts
    ]
    return parameters(min(fits, key=lambda found: found.fun).x)


def write_range_test(counts: Counts, curve: Curve, out: Path) -> DetectionParameters:
    """Write fitted.toml, and curve.csv with the share heard and the share fitted at each distance."""
    fitted = fit_curve(counts, curve)
    if fitted.range_m > counts.distance_m.max():
        logger.warning("the range lies beyond the furthest distance that was tested, so it is a guess")
    values = {name: getattr(fitted, name) for name in sorted(fitted.model_fields_set)}
    values = {name: value if isinstance(value, str) else float(f"{value:.4g}") for name, value in values.items()}
    write_parameters(make_folder(out) / "fitted.toml", {"detection": values}, {"pings_sent": round(counts.sent.sum())})
    table = (
        pl.DataFrame(counts._asdict())
        .group_by(pl.col("distance_m").round())
        .sum()
        .sort("distance_m")
        .filter(pl.col("sent") > 0)
    )
    expected = fitted.ping_probability(table["distance_m"].to_numpy() / fitted.range_m).tolist()
    write_csv(
        out / "curve.csv",
        ("distance_m", "sent", "heard", "share_heard", "share_fitted"),
        (
            (d, round(sent), round(heard), round(heard / sent, 3), round(p, 3))
            for (d, sent, heard), p in zip(table.rows(), expected, strict=True)
        ),
    )
    return fitted

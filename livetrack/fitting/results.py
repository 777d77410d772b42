"""The files of a fit."""

import logging
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from livetrack.errors import InputError
from livetrack.fitting.mcmc import MAX_R_HAT, MIN_EFFECTIVE_DRAWS, Posterior
from livetrack.fitting.search import Optimum
from livetrack.fitting.space import Space, nest, parameter_space
from livetrack.formats.dates import Calendar
from livetrack.formats.tables import Column, read_table
from livetrack.formats.writing import replacing, write_csv
from livetrack.study.files import merged, read_bytes
from livetrack.study.study import PARAMETERS_FORMAT, Study

logger = logging.getLogger(__name__)

_NOISY_FISH = 3  # the standard deviation of one fish's log likelihood


class Estimated(NamedTuple):
    space: Space
    optimum: Optimum


def write_parameters(path: Path, values: dict[str, Any], about: dict[str, Any]) -> None:
    document = {"format": PARAMETERS_FORMAT, **values, "fit": {"livetrack": version("livetrack"), **about}}
    with replacing(path) as partial:
        partial.write_text(
            "# Pass this file as --params. The [fit] section only describes it.\n" + tomli_w.dumps(document), "utf-8"
        )


def write_fitted(out: Path, study: Study, estimates: list[Estimated], fish: int) -> None:
    """It carries over what `--params` changed, so that it stands alone."""
    values = {
        key: value for key, value in study.changes.items() if key in ("movement", "detection", "archival", "groups")
    }
    if steps := {key: value for key, value in study.changes.get("filter", {}).items() if key in ("step", "cell_m")}:
        values["filter"] = steps
    intervals, at_bounds = {}, []
    for space, optimum in estimates:
        values = merged(values, space.changes(optimum.point))
        for one, scaled, variance in zip(space.unknowns, optimum.point, np.diag(optimum.covariance), strict=True):
            intervals[one.name] = [
                float(f"{one.value(scaled + sign * 1.96 * np.sqrt(variance)):.3g}") for sign in (-1, 1)
            ]
            at_bounds += [one.name] if min(scaled - one.low, one.high - scaled) < 1e-6 else []
    settled = all(optimum.settled for _, optimum in estimates)
    if not settled:
        logger.warning("the fit was still moving when it stopped; run it again with --params %s", out / "fitted.toml")
    if estimates[0].optimum.noise > _NOISY_FISH * fish**0.5:
        logger.warning(
            "the likelihood is noisy, which makes movement look more erratic than it is; try more --particles"
        )
    if at_bounds:
        logger.warning("these parameters ended on a bound: %s", ", ".join(at_bounds))
    about = {
        "study": study.id,
        "fish": fish,
        "seed": study.settings.filter.seed,
        "settled": settled,
        "at_bounds": at_bounds,
    }
    about |= {"log_likelihood_noise": round(estimates[0].optimum.noise, 1), "rough_95_intervals": intervals}
    write_parameters(out / "fitted.toml", values, about)


def write_posterior(out: Path, space: Space, posterior: Posterior, particles: int, noise: float) -> None:
    values = np.array(
        [
            [[one.value(x) for one, x in zip(space.unknowns, point, strict=True)] for point in chain]
            for chain in posterior.draws
        ]
    )
    write_csv(
        out / "posterior.csv",
        ("chain", "iteration", "log_likelihood", *(one.name for one in space.unknowns)),
        (
            (chain + 1, n + 1, round(float(score), 2), *values[chain, n].tolist())
            for (chain, n), score in np.ndenumerate(posterior.log_likelihoods)
        ),
    )
    quantiles = np.quantile(values, [0.5, 0.025, 0.975], axis=(0, 1)).T.tolist()
    diagnostics = zip(
        space.unknowns, quantiles, posterior.r_hat.tolist(), posterior.effective_draws.tolist(), strict=True
    )
    write_csv(
        out / "posterior-summary.csv",
        ("parameter", "median", "lower_95", "upper_95", "r_hat", "effective_draws"),
        (
            (one.name, *(float(f"{x:.4g}") for x in three), round(r_hat, 3), round(draws))
            for one, three, r_hat, draws in diagnostics
        ),
    )
    figures = (
        f"largest R-hat {posterior.r_hat.max():.2f}, fewest effective draws {posterior.effective_draws.min():.0f}, "
        f"{posterior.acceptance:.0%} accepted, {particles:,} particles, noise {noise:.1f}"
    )
    if posterior.converged:
        logger.info("the chains have converged: %s", figures)
    else:
        needed = f"R-hat at most {MAX_R_HAT} and {MIN_EFFECTIVE_DRAWS} effective draws"
        logger.warning(
            "the chains have NOT converged (%s); that takes %s. Run more iterations, or hold parameters",
            figures,
            needed,
        )


def read_draws(path: Path, study: Study, count: int) -> list[dict[str, Any]]:
    """Evenly spaced rows of a posterior.csv, as changes to the study."""
    unknowns = parameter_space(study).unknowns
    columns = [Column(one.name, "number", low=one.value(one.low), high=one.value(one.high)) for one in unknowns]
    table = read_table(read_bytes(path), str(path), columns, Calendar())
    found = [one for one in unknowns if one.name in table.found]
    if not found or table.rows.is_empty():
        raise InputError(f"{path}: it has no draws of this study's parameters, such as {unknowns[0].name}")
    for one in found:
        table.refuse(table.rows.filter(table.rows[one.name].is_null()), f"{one.name} is empty")
    count = min(count, len(table.rows))
    rows = table.rows[((np.arange(count) + 0.5) * len(table.rows) / count).astype(int)]
    return [nest({one.path: row[one.name] for one in found}) for row in rows.iter_rows(named=True)]

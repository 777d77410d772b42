"""What an analysis found, and its description in fit.json."""

import math
from collections.abc import Iterator
from importlib.metadata import version
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from livetrack.kalman.model import Model
from livetrack.kalman.pop_off import PopOffTest
from livetrack.kalman.recursions import MODELS, MOVEMENT, SKIP, TAU
from livetrack.kalman.regions import Region
from livetrack.kalman.search import Estimate
from livetrack.kalman.smoothing import Positions, Smoothed
from livetrack.kalman.tracks import LightTrack, like_input
from livetrack.kernels.arrays import Array
from livetrack.times import DAY, format_time

if TYPE_CHECKING:
    from livetrack.kalman.posterior import Chains

FIT_FORMAT = 1
_FAR = 5  # standard deviations
_NEVER_A_WORRY = ("wild_lon", "wild_lat", "sp", "tp")  # at a low bound, or undetermined: the tag has no such error


class Findings(NamedTuple):
    tracks: list[LightTrack]
    regions: list[Region]
    model: Model  # with its wild coordinates skipped, and each step's segment settled
    robust: bool
    seed: int
    estimate: Estimate
    smoothed: Smoothed
    total: Positions  # smoothed, with the doubt about the parameters
    wild: Array  # bool [fix, 2]
    test: PopOffTest | None
    chains: "Chains | None"

    def spans(self) -> Iterator[tuple[LightTrack, slice]]:
        """Each track with its rows of the arrays."""
        ends = np.cumsum([len(track) for track in self.tracks])
        return ((track, slice(end - len(track), end)) for track, end in zip(self.tracks, ends, strict=True))

    def segments(self) -> Array:
        """For each fix, the number of the segment that led to it."""
        fixes = self.model.fixes
        return (fixes.days > self.estimate.values[TAU]).astype(int) if self.test else fixes.segment

    def pop_off_time(self) -> int:
        return round(self.tracks[0].time[0] + self.estimate.values[TAU] * DAY)


def describe_fit(found: Findings) -> dict[str, Any]:
    model, estimate = found.model, found.estimate
    free = [model.parameters[place] for place in estimate.scale.free]
    unvisited = [one.name for one in model.parameters if not (one.held or one in free)]
    with np.errstate(invalid="ignore"):  # the slope of a standard deviation is infinite at zero
        errors = np.sqrt(np.diag(estimate.covariance)) * estimate.scale.slopes(estimate.values)
    errors[estimate.on_bound | estimate.undetermined] = np.nan
    value_of = {one.name: value for one, value in zip(model.parameters, estimate.values, strict=True)}
    value_of |= dict.fromkeys(unvisited, math.nan)
    error_of = {one.name: error for one, error in zip(free, errors, strict=True)}
    # Movement first, as in the papers' tables.
    order = [one.name for one in (*model.parameters[MOVEMENT:], *model.parameters[:MOVEMENT]) if one.used]

    def names_of(flags: Array) -> list[str]:
        return [one.name for one in compress(free, flags) if one.used]

    document = {
        "format": FIT_FORMAT,
        "livetrack": version("livetrack"),
        "model": MODELS[model.form.model],
        "robust": found.robust,
        "parameters": {name: value_of[name] for name in order},
        "standard_errors": {name: error_of.get(name) for name in order},
        "nll": estimate.nll,
        "aic": None if MODELS[model.form.model] == "2003-daily" else 2 * (estimate.nll + len(free)),
        "converged": estimate.converged,
        "held": [one.name for one in model.parameters if one.used and one.held],
        "on_bound": names_of(estimate.on_bound),
        "undetermined": names_of(estimate.undetermined) + unvisited,
        "tracks": {track.name: _describe_track(found, track, rows) for track, rows in found.spans()},
    }
    if found.regions:
        steps = np.bincount(model.fixes.segment[~model.fixes.first], minlength=model.form.segments)
        document["steps_in_region"] = dict(zip(model.segment_names, steps.tolist(), strict=True))
    if found.test:
        document["pop_off"] = _describe_test(found, found.test)
    if found.chains:
        document["mcmc"] = {
            "seed": found.seed,
            "acceptance": found.chains.posterior.acceptance,
            "converged": found.chains.posterior.converged,
            "parameters": found.chains.summary(),
        }
    return _as_json(document | {"warnings": list(_warnings(found, document))})


def _describe_track(found: Findings, track: LightTrack, rows: slice) -> dict[str, Any]:
    fixes = found.model.fixes
    return {
        "fixes": len(track),
        "start": format_time(track.time[0]),
        "end": format_time(track.time[-1]),
        "last_known": bool(np.isfinite(fixes.known_sd[rows][-1])),
        "origin_lon": like_input(track, fixes.origin[rows][0]),
        "wild_fixes": int(found.wild[rows].any(axis=1).sum()) if found.robust else None,
    }


def _describe_test(found: Findings, test: PopOffTest) -> dict[str, Any]:
    return {
        "time": format_time(found.pop_off_time()),
        "nll_attached": test.comparison.attached.nll,
        "likelihood_ratio": test.comparison.statistic,
        "p_chi_squared": test.p_chi_squared,
        "p_bootstrap": test.p_bootstrap,
        "bootstrap": len(test.replicates),
        "seed": found.seed,
        "scan": [{"tau": one.values[TAU], "nll": one.nll} for one in test.comparison.scan],
    }


def _warnings(found: Findings, document: dict[str, Any]) -> Iterator[str]:
    if not document["converged"]:
        yield "the fit has NOT converged, so its figures are not to be trusted; try other starts, or hold parameters"
    parameter = {one.name: one for one in found.model.parameters}
    for name in document["on_bound"]:
        value = document["parameters"][name]
        low = value == parameter[name].low
        if not (name in _NEVER_A_WORRY and (low or name == "tp")):
            yield f"{name} sits on its {'lower' if low else 'upper'} bound, {value:g}, and has no standard error"
    exact_end = (found.model.fixes.known_sd[~found.model.fixes.first] == 0).any()
    if exact_end and document["parameters"].get("D") == 0 and not {"u", "v", "D"} & set(document["held"]):
        yield "with D at 0, a straight line fits a known end perfectly, and nll means nothing; try --hold u=0,v=0"
    if names := [name for name in document["undetermined"] if name not in _NEVER_A_WORRY]:
        yield f"the fixes do not determine {', '.join(names)}"
    for track, rows in found.spans():
        far = np.abs(found.smoothed.miss[rows]) > _FAR * found.smoothed.miss_sd[rows]
        far = (far & (found.model.fixes.treatment[rows] != SKIP)).any(axis=1)
        if far[-1] and np.isnan(track.sd_m[-1]) and document["tracks"][track.name]["last_known"]:
            yield f"track {track.name}: the last fix was taken as exact, but lies far off; try --free-last"
        if far[:-1].any() and not found.robust:
            yield (
                f"track {track.name}: {far[:-1].sum()} of its fixes, the first at {format_time(track.time[far][0])}, "
                f"lie over {_FAR} standard deviations from where the others put it; try --robust"
            )
    if found.chains and not document["mcmc"]["converged"]:
        posterior = found.chains.posterior
        yield (
            f"the MCMC chains have NOT converged (largest R-hat {posterior.r_hat.max():.2f}, fewest effective draws "
            f"{posterior.effective_draws.min():.0f}); run more steps, or hold parameters"
        )


def _as_json(value: Any) -> Any:
    """With plain floats, and None for what is not a number."""
    if isinstance(value, dict):
        return {key: _as_json(one) for key, one in value.items()}
    if isinstance(value, list):
        return [_as_json(one) for one in value]
    if isinstance(value, float):
        return float(f"{value:.10g}") if math.isfinite(value) else None
    return value

"""The Kalman analyses: their speed, what they recover from simulated tracks, and the level of the pop-off test."""

import argparse
import time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy.special import chdtrc

from benchmarks.fjord import say
from livetrack.kalman.analysis import fit_kalman
from livetrack.kalman.model import build_model
from livetrack.kalman.pop_off import compare, replicate
from livetrack.kalman.reading import read_light_tracks
from livetrack.kalman.results import KalmanFit
from livetrack.kalman.tracks import LightTrack
from tests import light
from tests.helpers import SHARED

ARCHIVAL = SHARED / "data" / "archival"


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    results: dict[str, Any] = {}
    for name, part in (
        ("speed", speed),
        ("drifter", drifter),
        ("positions", positions),
        ("pop_off", pop_off),
        ("shared", shared),
        ("regions", lambda: regions(scratch)),
        ("level", level),
    ):
        results[name] = part()
        say(f"{name}: {results[name]}")
    return results


def speed() -> dict[str, Any]:
    """On bigeye tuna 241, or on a simulated track of its length where the reference data is absent."""
    path, rng = ARCHIVAL / "bigeye-241" / "track.csv", np.random.default_rng(0)
    track = read_light_tracks(path)[0] if path.exists() else light.simulate(rng, fixes=76).track()
    fit_kalman(track, mcmc=1000)  # compiles

    def seconds(**options: Any) -> float:
        began = time.perf_counter()
        fit_kalman(track, free_last=True, **options)
        return round(time.perf_counter() - began, 3)

    return {
        "track": "bigeye 241" if path.exists() else "simulated",
        "fit_s": seconds(),
        "robust_fit_s": seconds(robust=True),
        "mcmc_500000_s": seconds(mcmc=500_000),
        "pop_off_199_s": seconds(pop_off=True),
    }


def _skill(fits: list[tuple[KalmanFit, np.ndarray]]) -> dict[str, float]:
    km, inside = np.hstack([light.score(fit.track, truth) for fit, truth in fits])
    _, inside_total = np.hstack([light.score(fit.track, truth, "total_") for fit, truth in fits])
    figures = {"median_km": np.median(km), "inside_95": inside.mean(), "inside_total_95": inside_total.mean()}
    return {name: round(float(figure), 3) for name, figure in figures.items()}


def drifter() -> dict[str, Any] | None:
    """A tag on a buoy with GPS, with every row left in."""
    if not (path := ARCHIVAL / "drifter-hawaii-gps" / "positions.csv").exists():
        return None
    track, gps = read_light_tracks(path)[0], pl.read_csv(path)["gps_lon", "gps_lat"].to_numpy()
    anchored = np.r_[gps[:1], np.c_[track.lon, track.lat][1:-1], gps[-1:]]
    fits = {
        "plain": fit_kalman(track),
        "robust": fit_kalman(track, robust=True),
        "robust_gps_ends": fit_kalman(LightTrack("buoy", track.time, *anchored.T), robust=True),
        "robust_free_last": fit_kalman(track, robust=True, free_last=True),
    }
    return {name: _skill([(fit, gps)]) for name, fit in fits.items()}


def positions(tracks: int = 100) -> dict[str, Any]:
    rng, results = np.random.default_rng(1), {}
    for errors, simulate in (("model", light.simulate), ("day_length", light.simulate_from_day_length)):
        cases = [simulate(rng) for _ in range(tracks)]
        for name, robust in (("plain", False), ("robust", True)):
            results[f"{errors}_{name}"] = _skill([(fit_kalman(one.track(), robust=robust), one.truth) for one in cases])
    return results


def _recovery(fits: list[KalmanFit], truth: dict[str, float]) -> dict[str, Any]:
    results: dict[str, Any] = {"converged": float(np.mean([fit.converged for fit in fits]))}
    for name, true in truth.items():
        estimates, errors = np.array([(fit.parameters[name], fit.standard_errors[name]) for fit in fits], float).T
        results[name] = {
            "true": true,
            "mean": float(f"{estimates.mean():.3g}"),
            "sd": float(f"{estimates.std():.2g}"),
            "inside_95": round(float((np.abs(estimates - true) < 1.96 * errors).mean()), 2),
        }
    return results


def pop_off(tracks: int = 100) -> dict[str, float]:
    rng, misses = np.random.default_rng(2), []
    for day in rng.integers(25, 76, tracks):
        track = light.simulate(rng, light.popping(day)).track()
        misses.append(abs(fit_kalman(track, pop_off=True, bootstrap=0).parameters["tau"] - day))
    return {"median_days_off": round(float(np.median(misses)), 2), "within_5_days": float(np.mean(np.less(misses, 5)))}


def shared(fits: int = 50) -> dict[str, Any]:
    rng = np.random.default_rng(3)
    return _recovery([fit_kalman(light.shoal(rng, light.steady)) for _ in range(fits)], light.STEADY | light.ERRORS)


def regions(scratch: Path, fits: int = 50) -> dict[str, Any]:
    rng, path = np.random.default_rng(4), light.write_boxes(scratch / "regions.geojson", west=light.WEST)
    return _recovery([fit_kalman(light.shoal(rng, light.regional), regions=path) for _ in range(fits)], light.REGIONAL)


def level(tracks: int = 200, seeds: tuple[int, ...] = (5, 6)) -> dict[str, float]:
    """How often a tag that stayed on is said to have come off, at a level of 5%.

    With 19 replicates p is 0.05 only if none reaches the track's own ratio, so the first that does settles it.
    """
    by_bootstrap, by_chi_squared = [], []
    for rng in (rng for rng in map(np.random.default_rng, seeds) for _ in range(tracks)):
        track = light.simulate(rng, fixes=60).track()
        model = build_model([track], "2006", [], free_last=False, robust=False, pop_off=True)
        found = compare(model)
        replicates = islice(replicate(model, found.attached.values, rng), 19)
        by_bootstrap.append(all(one < found.statistic for one in replicates))
        by_chi_squared.append(chdtrc(4, found.statistic) <= 0.05)
    return {"bootstrap": float(np.mean(by_bootstrap)), "chi_squared": float(np.mean(by_chi_squared))}

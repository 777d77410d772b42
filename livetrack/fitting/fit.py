"""Fitting a study: its fish's likelihoods, shared among workers, handed to the search and the sampler."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from livetrack.errors import InputError
from livetrack.fitting.likelihood import Likelihood, Record, Trial
from livetrack.fitting.mcmc import CHAINS, sample_posterior
from livetrack.fitting.results import Estimated, write_fitted, write_posterior
from livetrack.fitting.search import EXTRA_ROUNDS, ROUNDS, TRIALS_A_PARAMETER, search
from livetrack.fitting.space import Space, parameter_space
from livetrack.formats.writing import make_folder
from livetrack.kernels.arrays import Array
from livetrack.study.files import merged
from livetrack.tracking.archive import Archive, Cores
from livetrack.tracking.workers import Failure, OnProgress, Pool, failure_of

logger = logging.getLogger(__name__)

_PARTICLES, _PARTICLE_STEPS = (1000, 2400), 4e10  # the search takes as many particles as some minutes allow
_STEADY_NOISE = 1.2  # of the log likelihood, at which particle MCMC mixes best for its cost
_HARMLESS_LUCK = 1.0
_MAX_MCMC_PARTICLES = 20_000
_SCREENING_SHARE, _EXTRA_ROUNDS_SHARE = 0.03, 0.1
_SAMPLING_STAGES = 4  # of the progress bar, where a search is one


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    out: Path
    particles: int | None = None
    effort: float = 1.0
    only: Sequence[str] = ()
    hold: Sequence[str] = ()
    by_group: bool = False
    iterations: int = 0  # of each chain


def write_fit(
    archive: Archive, options: FitOptions, fish: Sequence[str] | None, workers: Cores, on_progress: OnProgress
) -> list[Failure]:
    """Write fitted.toml, and posterior.csv if `iterations` asks for it."""
    study, names = archive.study, archive.released(fish)
    space = parameter_space(study, options.only, options.hold)
    groups = sorted({study.fish[name].group or "" for name in names} - {""}) if options.by_group else []
    if options.by_group and not groups:
        raise InputError("--by-group needs a group column in the fish table")
    make_folder(options.out)
    stages = 1 + bool(groups) + _SAMPLING_STAGES * bool(options.iterations)
    trials = max(round(options.effort * TRIALS_A_PARAMETER * len(space)), 4 * ROUNDS * len(names))
    steps = trials * sum(len(archive.steps(study.fish[name])) for name in names) / max(len(names), 1)
    particles = options.particles or int(np.clip(options.effort * _PARTICLE_STEPS / max(steps, 1), *_PARTICLES))
    with archive.workers(Likelihood(archive, particles), trials, steps, workers) as pool:
        screened = zip(names, pool.outcomes(names, lambda share: on_progress(_SCREENING_SHARE * share)), strict=True)
        results = [failure_of(name, future) or future.result() for name, future in screened]
        records = [one for one in results if isinstance(one, Record)]
        if not any(record.sightings or record.sounded for record in records):
            raise InputError(
                "no fish has a detection or an archival record that can be used, so there is nothing to fit"
            )
        fitter = _Fitter(
            pool, study.settings.filter.seed, lambda share: on_progress(share * (1 - _SCREENING_SHARE) / stages)
        )
        estimates = [fitter.estimate(space, records, {}, particles, options.effort, 1)]
        pooled = space.changes(estimates[0].optimum.point)
        for group in groups:
            own = space.for_group(group, estimates[0].optimum.point)
            members = [one for one in records if study.fish[one.fish].group == group]
            if len(own) and members:
                estimates.append(
                    fitter.estimate(own, members, pooled, particles, options.effort / len(groups), 1 / len(groups))
                )
        write_fitted(options.out, study, estimates, len(records))
        if options.iterations:
            worth_one = study.sensing().readings_worth_one(study.settings.filter.step_s)
            fitter.sample(estimates, records, particles, options, worth_one > 1 and any(one.sounded for one in records))
    return [one for one in results if isinstance(one, Failure)]


class _Fitter:
    def __init__(self, pool: Pool[Any, Any], seed: int, on_progress: OnProgress) -> None:
        self._pool, self._on_progress, self._rng = pool, on_progress, np.random.default_rng(seed % 2**64)

    def estimate(
        self, space: Space, records: list[Record], base: dict[str, Any], particles: int, effort: float, share: float
    ) -> Estimated:
        extra = _EXTRA_ROUNDS_SHARE * share
        shares = [(share - extra) / ROUNDS] * ROUNDS + [extra / EXTRA_ROUNDS] * EXTRA_ROUNDS

        def evaluate(trials: Sequence[tuple[int, Array]], centre: Array) -> list[float]:
            cases = [(records[one], merged(base, space.changes(point))) for one, point in trials]
            return self._run(cases, merged(base, space.changes(centre)), particles, shares.pop(0))

        optimum = search(space, len(records), evaluate, self._rng, effort)
        self._on_progress(sum(shares))
        return Estimated(space, optimum)

    def sample(
        self, estimates: list[Estimated], records: list[Record], particles: int, options: FitOptions, tempered: bool
    ) -> None:
        """Over the pooled parameters. Groups that were fitted on their own are not part of it.

        A `tempered` likelihood has little noise however few the particles, but not little bias.
        """
        space, optimum = estimates[0]

        def log_likelihoods(points: Sequence[Array]) -> Array:
            cases = [(record, space.changes(point)) for point in points for record in records]
            values = self._run(cases, space.changes(optimum.point), particles, 0)
            return np.reshape(values, (len(points), len(records))).sum(axis=1)

        repeats = log_likelihoods([optimum.point] * 12)
        noise = float(np.nanstd(repeats, ddof=1))
        # Only lucky values make a chain stick, and the others have a long tail.
        afresh = tempered and np.nanmax(repeats) - np.nanmedian(repeats) > _HARMLESS_LUCK
        if options.particles is None:
            wanted = min(
                max(round(particles * (noise / _STEADY_NOISE) ** 2), particles if tempered else 200),
                _MAX_MCMC_PARTICLES,
            )
            particles, noise = wanted, noise * math.sqrt(particles / wanted)
        logger.info(
            "MCMC: %d chains with %s particles; the log likelihood's noise is about %.1f",
            CHAINS,
            f"{particles:,}",
            noise,
        )
        if noise > 2.5 * _STEADY_NOISE:
            logger.warning("with so much noise the chains will stick; use more --particles, or fewer --fish")
        posterior = sample_posterior(
            space,
            optimum.point,
            optimum.covariance,
            log_likelihoods,
            options.iterations,
            self._rng,
            afresh=afresh,
            on_progress=lambda share: self._on_progress(_SAMPLING_STAGES * share),
        )
        write_posterior(options.out, space, posterior, particles, noise)

    def _run(
        self, cases: list[tuple[Record, dict[str, Any]]], centre: dict[str, Any], particles: int, share: float
    ) -> list[float]:
        trials = [
            Trial(record, changes, int(self._rng.integers(2**62)), centre, particles) for record, changes in cases
        ]
        futures = self._pool.outcomes(trials, lambda done: self._on_progress(done * share))
        values = [
            math.nan if failure_of(trial.record.fish, future) else future.result()
            for trial, future in zip(trials, futures, strict=True)
        ]
        return [value if value > -1e20 else math.nan for value in values]

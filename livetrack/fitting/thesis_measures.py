"""Høyheim's (2020) own measures of the `hoyheim` preset: the RMSE of eqs. 5.3 to 5.5, and the mean ESS."""

import math
from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from livetrack.tracking.archive import Archive
from livetrack.tracking.conditioning import heard_at
from livetrack.tracking.estimates import draw_sample
from livetrack.tracking.follower import Follower, Plan
from livetrack.tracking.outputs import Outputs

LAGS = range(5)


def thesis_measures(archive: Archive, fish: Sequence[str] | None) -> list[dict[str, Any]]:
    """A row for each lag. The error is from the receivers that heard the fish, and is summed over fish."""
    total, sizes = np.zeros(len(LAGS)), []
    for name in archive.released(fish):
        squares, own_sizes = _one_fish(archive, name)
        if own_sizes:
            total += squares.mean(axis=0)
            sizes.append(fmean(own_sizes))
    return [{"lag": lag, "rmse_m": round(math.sqrt(total[lag])), "ess": round(fmean(sizes or [0]))} for lag in LAGS]


def _one_fish(archive: Archive, name: str) -> tuple[Any, list[float]]:
    fish, outputs = archive.study.fish[name], Outputs(name)
    follower = Follower(
        archive.models, fish, archive.log, archive.listening, Plan(archive.models.step_s, live=False, whole=True)
    )
    progress, steps = follower.begin(outputs), [step[0].step for step in archive.sightings(fish)]
    squares, sizes, receivers = np.zeros((len(steps), len(LAGS))), [], {}
    for number, step in enumerate(steps):
        follower.advance(progress, step, outputs, archive.end_of(fish))
        sizes.append(progress.belief.ess)
        receivers[step], lag = heard_at(progress.standing.anchor.sighting).mean(axis=0), 0
        for frame, weights, *_ in follower.smoothed(progress):
            if frame.step in receivers and (sample := draw_sample(archive.models.backend, frame.cloud, weights)):
                # Longer lags keep this value if the record ends before they are up.
                squares[number - lag, lag:] = ((sample.points[:2].mean(axis=1) - receivers[frame.step]) ** 2).sum()
                if (lag := lag + 1) == len(LAGS):
                    break
    return squares, sizes

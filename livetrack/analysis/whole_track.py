"""One fish's smoothed track, under one set of parameters or averaged over draws of them."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from statistics import fmean
from typing import Any

import numpy as np

from livetrack.analysis.paths import STATE_ROWS, PathSampler, best_lineage
from livetrack.kernels.arrays import Array
from livetrack.study.fish import Fish
from livetrack.tracking.archive import Archive
from livetrack.tracking.estimates import SAMPLE, Estimate, Sample
from livetrack.tracking.follower import Plan
from livetrack.tracking.lagging import last_heard, smoothed_samples
from livetrack.tracking.workers import OnProgress

CANDIDATE_PATHS = 64


def under_draws(archive: Archive, draws: Sequence[dict[str, Any]]) -> list[Archive]:
    """The archive under each draw of its parameters, with a seed for each, or else as it is."""
    seed = archive.study.settings.filter.seed
    return [archive.changed(draw | {"filter": {"seed": seed + n}}) for n, draw in enumerate(draws)] or [archive]


class WholeTrack:
    """Runs the filter forward under each archive's parameters; `backward` then gives the smoothed samples."""

    def __init__(
        self, archives: Sequence[Archive], fish: Fish, plan: Plan, paths: int, on_progress: OnProgress
    ) -> None:
        shelf = plan.shelf._replace(memory_bytes=plan.shelf.memory_bytes // len(archives))
        plan = plan._replace(whole=True, shelf=shelf)
        self._runs = [one.follow(fish, plan, lambda share: on_progress(share / len(archives))) for one in archives]
        self._follower, self._progress, self.outputs = self._runs[0]
        self._times = self._follower.filter.schedule.rows_between(fish.released, archives[0].end_of(fish))
        self._paths_each = -(-max(paths, CANDIDATE_PATHS) // len(archives))

    def backward(self) -> Iterator[tuple[int, Sample, Array]]:
        """Newest first: a time, its sample, and the sampled paths' states, [STATE_ROWS, path]."""
        passes = [self._one_pass(number) for number in range(len(self._runs))]
        for time, group in groupby(heapq.merge(*passes, key=itemgetter(0), reverse=True), itemgetter(0)):
            states, samples = np.full((STATE_ROWS, self._paths_each, len(passes)), np.nan), []
            for _, number, sample, own_states in group:
                states[:, :, number] = own_states
                samples.append(sample)
            if not (sample := _mix(samples, len(passes))).gone:
                yield time, sample, states.reshape(STATE_ROWS, -1)

    def estimate(self, time: int, sample: Sample) -> Estimate:
        return self._follower.estimate(sample, time, last_heard(self._progress.heard, time))

    def log_likelihood(self) -> float:
        """Of the records that were believed: the mean over the archives."""
        return fmean(follower.filter.log_likelihood(progress.belief) for follower, progress, _ in self._runs)

    def best_lineage(self, times: Sequence[int]) -> Array:
        return best_lineage(self._follower.filter, self._progress.history, times)

    def _one_pass(self, number: int) -> Iterator[tuple[int, int, Sample, Array]]:
        follower, progress, _ = self._runs[number]
        sampler = PathSampler(follower.filter, self._paths_each)
        for time, sample in smoothed_samples(follower.filter, sampler.watch(follower.smoothed(progress)), self._times):
            yield time, number, sample, sampler.at(time)


def _mix(samples: list[Sample], draws: int) -> Sample:
    """The mean density (Andersen et al. 2007, "Error on track"). In a draw without a sample, the fish has left."""
    if draws == 1:
        return samples[0]
    inside = np.array([1 - sample.p_left for sample in samples])
    edges = np.r_[0, np.cumsum(inside)] / inside.sum()
    taken = np.interp((np.arange(SAMPLE) + 0.5) / SAMPLE, edges, SAMPLE * np.arange(len(edges))).astype(int)
    points = np.ascontiguousarray(np.concatenate([sample.points for sample in samples], axis=1)[:, taken])
    p_dead = sum(sample.p_dead for sample in samples) / draws
    return Sample(points, p_dead, float(1 - inside.sum() / draws), sum(sample.ess for sample in samples))

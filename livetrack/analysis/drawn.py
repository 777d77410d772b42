"""Paths drawn from a fish's smoothed track, from its release to its end. Every analysis is made of these."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.special import expit

from livetrack.analysis.paths import STATE_ROWS
from livetrack.analysis.whole_track import WholeTrack, under_draws
from livetrack.kernels.arrays import FATE_ALIVE, FATE_DEAD, FATE_LEFT, Array
from livetrack.kernels.streams import fish_key
from livetrack.study.fish import Fish
from livetrack.times import DAY
from livetrack.tracking.archive import Archive
from livetrack.tracking.evidence import Ping
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.schedule import Schedule
from livetrack.tracking.workers import OnProgress, ignore_progress

_HEARD = {"time": pl.Float64, "receiver": pl.String, "deployment": pl.Int64}
_LONE_AFTER_PINGS = 30


class Drawn(NamedTuple):
    """Arrays are [row, path]. Where a path has left the study area, its position and speed are NaN."""

    fish: str
    times: Array  # [row]
    x: Array
    y: Array
    speed_m_s: Array  # the particle's own, which hops between rows do not inflate
    fate: Array
    heard: pl.DataFrame  # believed detections in order: true time, receiver, and the deployment's row in its table
    without_last: Array  # [path]: whether it takes the last of those to be false
    ess: Array  # [row in the study area]
    r95_m: Array
    outputs: Outputs


class _Pass(NamedTuple):
    states: Array  # [STATE_ROWS, row, path]
    ess: Array
    r95_m: Array
    log_likelihood: float
    outputs: Outputs


def draw_paths(
    archive: Archive,
    every_s: int,
    count: int,
    draws: Sequence[dict[str, Any]],
    shelf: Shelf,
    name: str,
    on_progress: OnProgress,
) -> Drawn:
    """A lone last detection decides a fish's fate, and nothing later can overturn it.

    So such a fish is also smoothed without it, and each path comes from one run or the other, by their likelihoods.
    """
    fish, settings = archive.study.fish[name], archive.study.settings
    start = math.ceil(fish.released)
    end = max(math.floor(archive.end_of(fish)), start)
    times = tuple(sorted({start, *Schedule(every_s, every_s).rows_between(start, end), end}))
    archives = under_draws(archive, draws)
    states, ess, r95_m, log_likelihood, outputs = _smooth(archives, fish, times, shelf, count, on_progress)
    pings = sorted(ping for ping in archive.believed(fish, outputs) if not ping.sd_m)
    without_last = np.zeros(count, bool)
    if _ends_alone(archive, fish, pings):
        archives = [one.without_detection(pings[-1]) for one in archives]
        other = _smooth(archives, fish, times, shelf, count, ignore_progress)
        log_false = math.log(settings.detection.false_per_day * settings.filter.step_s / DAY)
        chance = expit(other.log_likelihood + log_false - log_likelihood)
        without_last = np.random.default_rng([*fish_key(settings.filter.seed, name)[:2], 1]).random(count) < chance
        states = np.where(without_last, other.states, states)
    x, y, vx, vy, dead = states
    fate = np.select([np.isnan(x), dead >= 0.5], [FATE_LEFT, FATE_DEAD], FATE_ALIVE).astype(np.uint8)
    heard = _heard(archive, pings)
    return Drawn(name, np.array(times), x, y, np.hypot(vx, vy), fate, heard, without_last, ess, r95_m, outputs)


def _smooth(
    archives: list[Archive], fish: Fish, times: tuple[int, ...], shelf: Shelf, count: int, on_progress: OnProgress
) -> _Pass:
    track = WholeTrack(archives, fish, Plan(times, live=False, shelf=shelf), count, on_progress)
    states, ess, r95_m = np.full((STATE_ROWS, len(times), count), np.nan, np.float32), [], []
    row_of, gone = {time: row for row, time in enumerate(times)}, np.ones(len(times), bool)
    for time, sample, here in track.backward():
        states[:, row_of[time]], gone[row_of[time]] = here[:, :count], False
        ess.append(sample.ess)
        r95_m.append(track.estimate(time, sample).r95_m)
    # A track has no rows once the fish has all but certainly left, yet the few paths that died stay where they are.
    for row in np.flatnonzero(gone[1:]) + 1:
        states[:, row] = np.where(states[-1, row - 1] >= 0.5, states[:, row - 1], np.nan)
    return _Pass(states, np.array(ess), np.array(r95_m), track.log_likelihood(), track.outputs)


def _ends_alone(archive: Archive, fish: Fish, pings: list[Ping]) -> bool:
    """A recapture settles the fate, and the `hoyheim` preset believes every detection."""
    if not pings or fish.recapture or archive.study.movement().preset == "hoyheim":
        return False
    return len(pings) == 1 or pings[-1].time - pings[-2].time > _LONE_AFTER_PINGS * fish.ping_interval_s


def _heard(archive: Archive, pings: list[Ping]) -> pl.DataFrame:
    deployments = (archive.study.locate(ping.receiver, ping.logged)[0] for ping in pings)
    rows = [(ping.time, ping.receiver, one and one.row) for ping, one in zip(pings, deployments, strict=True)]
    return pl.DataFrame(rows, _HEARD, orient="row")

"""The backward pass of both smoothers, O(N) a frame and without a transition density.

A particle's smoothed weight is the sum of its descendants' (Høyheim 2020, eq. 3.72). That is exact, but
resampling soon leaves one ancestor, which claims certainty. So where few particles hold the weight, it is
pooled: shared within the cells of a randomly shifted grid over position, velocity and mode. Pooling assumes
that the future is about as likely from anywhere in a cell, and errs towards too wide.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import DEAD, Array
from livetrack.kernels.cpu.random import uniforms
from livetrack.kernels.streams import Stream, stream
from livetrack.tracking.filter import CHECK_EVERY, Belief, ParticleFilter
from livetrack.tracking.history import Frame, History

POOL_BELOW = 0.2  # effective sample size, as a share of the particles
_POSITION_CELL, _VELOCITY_CELL = 1.0, 1.0  # in standard deviations of the smoothed cloud
_SAMPLE = 256


class Smoothed(NamedTuple):
    frame: Frame
    weights: Array
    cells: Array | None  # each particle's cell, if the weights were pooled
    most_ess: float  # the newest frame is the filter's own, whose resampling may have hidden how few particles counted


def backward(pf: ParticleFilter, belief: Belief, history: History) -> Iterator[Smoothed]:
    """Each frame with its weights given all that the belief has seen, newest first."""
    backend, weights = pf.backend, pf.weights(belief)
    for frame in history.newest_first():
        cells = None
        # After a resampling the filter's weights are equal, and after a check without one they are nearly so.
        if pf.movement.pools and (frame.ancestors is not None or frame.step % CHECK_EVERY == 0):
            alive, dead, _, ess = backend.masses(weights, frame.cloud.mode)
            if 0 < ess < POOL_BELOW * len(weights):
                shifts = uniforms(stream(pf.key, Stream.POOL), frame.step, 4)
                cells, count = backend.label_cells(frame.cloud, _cell_widths(pf, frame, weights, alive + dead), shifts)
                shared = backend.share_within(weights, cells, count)
                if frame.ancestors is None:  # those that died or left since the last resampling are many and light
                    ended = frame.cloud.mode >= DEAD
                    shared[ended] = weights[ended]
                weights = shared
        yield Smoothed(frame, weights, cells, belief.ess if frame.step == belief.step else math.inf)
        if frame.ancestors is not None:
            weights = backend.pass_back(weights, frame.ancestors)
        elif frame.abandoned is not None:
            weights = frame.abandoned


def _cell_widths(pf: ParticleFilter, frame: Frame, weights: Array, inside: float) -> Array:
    """Small beside the smoothed cloud and an hour or so of movement, yet never so small that nothing is shared."""
    movement, step_s = pf.movement, pf.schedule.step_s
    spread = pf.backend.draw_inside(frame.cloud, weights, inside, _SAMPLE).std(axis=1, dtype=np.float64)
    one_step = movement.spread_m(step_s)
    position = (_POSITION_CELL * spread[:2]).clip(one_step / 2, movement.spread_m(12 * step_s))
    velocity = np.maximum(_VELOCITY_CELL * spread[2:], one_step / step_s / 2) if movement.has_inertia else [1e9, 1e9]
    return np.array([*position, *velocity])

"""The filtered and the smoothed track of a fitted model, in degrees."""

from typing import NamedTuple

import numpy as np

from livetrack.kalman.model import Model
from livetrack.kalman.recursions import JUDGE, NMI_PER_DEGREE, SKIP, USE, WILD_LON, WILD_SPAN, Trace, run_backwards
from livetrack.kalman.search import Estimate
from livetrack.kernels.arrays import Array

_SQUARE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # from the six entries that the filter keeps
_JUDGING_ROUNDS = 10
_NUDGE = 0.01  # standard errors


class Positions(NamedTuple):
    mean: Array  # [fix, 2] longitude, with no jump at the date line, and latitude
    covariance: Array  # [fix, 2, 2] degrees squared

    def widened(self, added: Array) -> "Positions":
        return Positions(self.mean, self.covariance + added)


class Smoothed(NamedTuple):
    filtered: Positions
    smoothed: Positions
    miss: Array  # [fix, 2] degrees by which each coordinate differs from what all the others predict
    miss_sd: Array
    trace: Trace


def smooth(model: Model, values: Array) -> Smoothed:
    """The model must have no coordinate left to judge."""
    trace = model.trace(values)
    r, N, u, d = run_backwards(model.fixes.first, trace)
    P = trace.covariance[:, _SQUARE]
    shift, covariance = np.einsum("ijk,ik->ij", P, r), P - P @ N @ P
    fixes = model.fixes
    filtered = _in_degrees(fixes.origin, trace.state, P)
    smoothed = _in_degrees(fixes.origin, trace.state + shift, covariance)
    # An innovation is measured from the state before its update, so take off what has been learnt since.
    updates = trace.gain * (trace.trust * trace.innovation)[..., None]
    filtered_miss = trace.innovation - (trace.loading * np.cumsum(updates[:, ::-1], axis=1)[:, ::-1]).sum(axis=2)
    miss = filtered_miss - (trace.loading * shift[:, None]).sum(axis=2)
    # A known fix can pull the state so far that the curve of the meridians would leave the track beside it.
    known = np.isfinite(fixes.known_sd) & (trace.trust[:, 0] > 0)
    for positions, left in ((filtered, filtered_miss), (smoothed, miss)):
        positions.mean[known, 0] = (fixes.origin + fixes.observed[:, 0] - left[:, 0])[known]
    variance = trace.noise + np.einsum("iaj,ijk,iak->ia", trace.loading, covariance, trace.loading).clip(0)
    used = d > 0
    miss[used], variance[used] = u[used] / d[used], 1 / d[used]
    return Smoothed(filtered, smoothed, miss, np.sqrt(variance), trace)


def _in_degrees(origin: Array, state: Array, covariance: Array) -> Positions:
    x, lat = state[:, 0], (state[:, 1] / NMI_PER_DEGREE).clip(-89, 89)
    per_x = 1 / (NMI_PER_DEGREE * np.cos(np.radians(lat)))
    Z = np.zeros((len(x), 2, 2))
    Z[:, 0, 0], Z[:, 0, 1], Z[:, 1, 1] = per_x, np.radians(x) * np.sin(np.radians(lat)) * per_x**2, 1 / NMI_PER_DEGREE
    return Positions(np.c_[origin + x * per_x, lat], Z @ covariance[:, :2, :2] @ Z.transpose(0, 2, 1))


def set_wild_aside(model: Model, values: Array) -> tuple[Model, Array]:
    """The model with every doubtful coordinate either used or skipped, and which ones [fix, 2] were skipped.

    The filter knows only earlier fixes, and may accept a wild one after a gap. Here each is judged by all the others.
    """
    doubtful, chance = model.fixes.treatment == JUDGE, values[WILD_LON : WILD_LON + 2]

    def without(wild: Array) -> Model:
        return model.with_fixes(treatment=np.where(doubtful, np.where(wild, SKIP, USE), model.fixes.treatment))

    wild = doubtful & (model.trace(values).trust < 0.5)
    for _ in range(_JUDGING_ROUNDS if doubtful.any() else 0):
        result = smooth(without(wild), values)
        with np.errstate(divide="ignore", invalid="ignore"):  # a release has no miss
            density = np.exp(-0.5 * (result.miss / result.miss_sd) ** 2) / (np.sqrt(2 * np.pi) * result.miss_sd)
        wild, previous = doubtful & ((1 - chance) * density < chance / WILD_SPAN), wild
        if (wild == previous).all():
            break
    return without(wild), wild


def parameter_doubt(model: Model, estimate: Estimate, result: Smoothed) -> tuple[Array, Array]:
    """What not knowing the parameters adds to the filtered and the smoothed covariance, by the delta method.

    The biases matter most: an error in one shifts the whole track.
    """
    variances, directions = np.linalg.eigh(estimate.covariance)
    point, added = estimate.scale.point(estimate.values), np.zeros((2, *result.smoothed.covariance.shape))
    for step in (directions * np.sqrt(variances.clip(0))).T:
        nudged = smooth(model, estimate.scale.values((point + _NUDGE * step)[None])[0])
        slopes = np.array([nudged.filtered.mean - result.filtered.mean, nudged.smoothed.mean - result.smoothed.mean])
        added += slopes[..., :, None] * slopes[..., None, :] / _NUDGE**2
    return added[0], added[1]

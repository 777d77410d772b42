"""Maximum likelihood within bounds, and the curvature at the optimum."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from livetrack.kalman.model import Model
from livetrack.kalman.parameters import Scale
from livetrack.kalman.recursions import A0, B0, LOOK_UP, MOVEMENT, SKIP, SOLSTICE, SP, SX, SY
from livetrack.kernels.arrays import Array

ROUGH, FINE = 1e-2, 1e-4  # the slope at which a descent stops
_GRADIENT_STEP, _CURVATURE_STEP = 1e-6, 2e-3
_NEAR_BOUND = 2 * _CURVATURE_STEP
_SETTLED = 1e-3  # what the negative log-likelihood may still have to fall
_FLAT = 1e-3  # curvature below which the data say nothing about a direction
_REGION_ROUNDS, _NEWTON_ROUNDS = 12, 3


class Optimum(NamedTuple):
    values: Array  # of every parameter
    nll: float


class Estimate(NamedTuple):
    """An optimum and how far to trust it. The arrays after `scale` cover its free parameters, on that scale."""

    values: Array
    nll: float
    converged: bool
    scale: Scale
    covariance: Array  # with no spread for those on a bound, or along flat directions
    on_bound: Array
    undetermined: Array


def lowest(optima: Iterable[Optimum]) -> Optimum:
    return min(optima, key=lambda optimum: optimum.nll)


def descend(model: Model, values: Array, free: Array, tolerance: float) -> Optimum:
    """The nearest minimum over the free parameters."""
    if not free.any():
        return Optimum(values, float(model.nll(values[None])[0]))
    scale = Scale(model.parameters, free, values)
    stencil = _GRADIENT_STEP * np.eye(len(scale.free) + 1, len(scale.free), -1)

    def with_gradient(point: Array) -> tuple[float, Array]:
        nll = model.nll(scale.values(point + stencil))
        return nll[0], (nll[1:] - nll[0]) / _GRADIENT_STEP

    options = {"gtol": tolerance, "ftol": 1e-5 * tolerance**2, "maxiter": 1000, "maxcor": 20}
    bounds = Bounds(scale.low, scale.high)
    found = minimize(with_gradient, scale.point(values), jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return Optimum(scale.exact_values(found.x), float(found.fun))


def search(model: Model) -> Optimum:
    """The best minimum found from a few starts."""
    if (model.fixes.segment == LOOK_UP).any():
        return _search_regions(model)
    free, seasonal = model.free, np.isin(np.arange(len(model.parameters)), (B0, A0))
    # The seasonal curve is freed last, as in kftrack: while the errors are of the wrong size it wanders off.
    steadied = (descend(model, start, free & ~seasonal, ROUGH) for start in _starts(model))
    best = lowest(descend(model, one.values, free, ROUGH) for one in steadied)
    return descend(model, best.values, free, FINE)


def _starts(model: Model) -> Array:
    """The user's start or the usual one, with the peak of the latitude error at a few likely dates."""
    usual, light = model.starts, np.isnan(model.fixes.known_sd)
    open_to_choice = [not (one.held or one.chosen) for one in model.parameters]
    for axis, place in enumerate((SX, SY)):
        steps = np.diff(model.fixes.observed[light & (model.fixes.treatment[:, axis] != SKIP), axis])
        if open_to_choice[place] and len(steps):
            # A start far below the real error makes the robust model take sound fixes for wild ones.
            usual[place] = max(usual[place], np.median(np.abs(steps)))
    if open_to_choice[SP]:
        usual[SP] = usual[SY] / 2
    if not open_to_choice[B0]:
        return usual[None]
    b0 = model.parameters[B0]
    if model.form.model == SOLSTICE:
        return varied(usual, B0, np.unique(np.clip([-15.0, 0.0, 15.0], b0.low, b0.high)))
    # The cosine model's likelihood has a dip for every day of b0. Go down the most promising, then try its neighbours.
    steady = descend(model, usual, model.free & (np.arange(len(usual)) != B0), ROUGH).values
    sizes = varied(steady, SY, steady[SY] * np.array([1, 0.3, 0.1] if model.free[SY] else [1]))
    trials = np.concatenate([varied(size, B0, np.linspace(b0.low, b0.high, 401)) for size in sizes])
    best = lowest(descend(model, trial, model.free, ROUGH) for trial in trials[np.argsort(model.nll(trials))[:6]])
    return varied(best.values, B0, (best.values[B0] + np.arange(-3, 4)).clip(b0.low, b0.high))


def varied(values: Array, place: int, choices: Array) -> Array:
    """A row of parameters for each choice of one of them."""
    rows = np.tile(values, (len(choices), 1))
    rows[:, place] = choices
    return rows


def visited(model: Model) -> Array:
    """Which parameters bear on the fixes: not those of a region that no step starts in."""
    bearing = np.ones(len(model.parameters), bool)
    if not model.form.pop_off:
        steps = np.bincount(model.fixes.segment[~model.fixes.first], minlength=model.form.segments)
        bearing[MOVEMENT : MOVEMENT + 3 * model.form.segments] = np.repeat(steps > 0, 3)
    return bearing


def _search_regions(model: Model) -> Optimum:
    """The likelihood jumps whenever a step changes region. So fit with the regions of the steps held, find them
    again, and repeat until they recur.
    """
    pooled = model.with_fixes(segment=np.zeros_like(model.fixes.segment))
    values = search(pooled).values
    movement = np.arange(MOVEMENT, MOVEMENT + 3 * model.form.segments)
    for place in movement:
        if not (model.parameters[place].held or model.parameters[place].chosen):
            values[place] = values[MOVEMENT + (place - MOVEMENT) % 3]
    optima: dict[bytes, Optimum] = {}
    for _ in range(_REGION_ROUNDS):
        held = model.with_segments_at(values)
        if (key := held.fixes.segment.tobytes()) in optima:
            break
        values = descend(held, values, held.free & visited(held), FINE).values
        optima[key] = Optimum(values, float(model.nll(values[None])[0]))
    return lowest(optima.values())


def refine(model: Model, values: Array) -> Estimate:
    """Finish with Newton steps, which also show whether this is a minimum and give the covariance."""
    smooth = model.with_segments_at(values)
    scale = Scale(model.parameters, model.free & visited(smooth), values)

    def nll(points: Array) -> Array:
        return smooth.nll(scale.values(points))

    point, rounds = scale.point(values), _NEWTON_ROUNDS
    while True:
        point = np.where(point < scale.low + _NEAR_BOUND, scale.low, point)
        point = np.where(point > scale.high - _NEAR_BOUND, scale.high, point)
        inner = (scale.low < point) & (point < scale.high)
        here, gradient, hessian = _derivatives(nll, point, inner)
        curvatures, directions = np.linalg.eigh(hessian)
        curved = curvatures > _FLAT
        inverse = directions[:, curved] / curvatures[curved] @ directions[:, curved].T
        remaining = gradient @ inverse @ gradient / 2
        trial = point.copy()
        trial[inner] = (point[inner] - inverse @ gradient).clip(scale.low[inner], scale.high[inner])
        if rounds == 0 or not nll(trial[None])[0] < here:
            break
        point, rounds = trial, rounds - 1
        if remaining < 1e-6 and ((scale.low < point) & (point < scale.high))[inner].all():
            break  # too small a step to change the curvature
    covariance, undetermined = np.zeros((len(point), len(point))), np.zeros(len(point), bool)
    covariance[np.ix_(inner, inner)] = inverse
    undetermined[inner] = (directions[:, ~curved] ** 2).sum(axis=1) > 0.01
    level = (np.abs(gradient @ directions[:, ~curved]) < ROUGH).all() and (curvatures > -ROUGH).all()
    inwards = np.diag(np.where(point == scale.low, _CURVATURE_STEP, -_CURVATURE_STEP))[~inner]
    pressed = (nll(point + inwards) > here - ROUGH * _CURVATURE_STEP).all()
    values = scale.exact_values(point)
    converged = bool(remaining < _SETTLED and level and pressed)
    return Estimate(values, float(model.nll(values[None])[0]), converged, scale, covariance, ~inner, undetermined)


def _derivatives(nll: Callable[[Array], Array], point: Array, among: Array) -> tuple[float, Array, Array]:
    """The value, gradient and Hessian, by central differences."""
    steps = _CURVATURE_STEP * np.eye(len(point))[among]
    here = float(nll(point[None])[0])
    ahead, behind = nll(point + steps), nll(point - steps)
    bends = ahead + behind - 2 * here
    hessian = np.diag(bends)
    for row, step in enumerate(steps):
        both = nll(point + step + steps[:row]) + nll(point - step - steps[:row]) - 2 * here
        hessian[row, :row] = hessian[:row, row] = (both - bends[row] - bends[:row]) / 2
    return here, (ahead - behind) / (2 * _CURVATURE_STEP), hessian / _CURVATURE_STEP**2

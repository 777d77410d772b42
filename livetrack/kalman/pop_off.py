"""When a tag came off, and whether it did (sections 1.3 to 1.5 of Sibert et al. 2006)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from livetrack.kalman.model import Model
from livetrack.kalman.recursions import BX, JUDGE, MOVEMENT, NMI_PER_DEGREE, SP, TAU, WILD_LON, WILD_SPAN
from livetrack.kalman.search import FINE, ROUGH, Optimum, descend, lowest, search, varied
from livetrack.kernels.arrays import Array

_SCAN_POINTS, _SWEEP_POINTS, _SWEEPS = 20, 400, 3
_AFTER = range(MOVEMENT + 3, MOVEMENT + 6)


class Comparison(NamedTuple):
    attached: Optimum  # the tag stays on throughout
    popped: Optimum
    scan: list[Optimum]  # each with tau held

    @property
    def statistic(self) -> float:
        """-2 log R."""
        return 2 * (self.attached.nll - self.popped.nll)


class PopOffTest(NamedTuple):
    comparison: Comparison
    p_chi_squared: float
    replicates: list[float]  # the statistic on tracks simulated with the tag on

    @property
    def p_bootstrap(self) -> float | None:
        as_large = sum(one >= self.comparison.statistic for one in self.replicates)
        return (1 + as_large) / (1 + len(self.replicates)) if self.replicates else None


def attached_model(model: Model) -> Model:
    """The movement from before the pop-off, all the way."""
    parameters = [
        replace(one, held=True) if place == TAU or place in _AFTER else one
        for place, one in enumerate(model.parameters)
    ]
    return replace(model, form=model.form._replace(pop_off=False), parameters=parameters)


def compare(model: Model) -> Comparison:
    attached, tau = search(attached_model(model)), model.parameters[TAU]
    start = attached.values.copy()
    for place in _AFTER:
        if not (model.parameters[place].held or model.parameters[place].chosen):
            start[place] = start[place - 3]
    days = np.linspace(tau.low, tau.high, 0 if tau.held else _SCAN_POINTS)
    days = np.unique(np.r_[days, [tau.start] if tau.held or tau.chosen else []])
    others = model.free & (np.arange(len(start)) != TAU)
    scan = [descend(model, values, others, ROUGH) for values in varied(start, TAU, days)]
    best = descend(model, lowest(scan).values, model.free, FINE)
    # The likelihood has a dip every few fixes, far more than the scan visits. Trying them all with the other
    # parameters as they stand is cheap.
    sweep = np.linspace(tau.low, tau.high, min(2 * len(model.fixes.days), _SWEEP_POINTS))
    for _ in range(0 if tau.held else _SWEEPS):
        trials = varied(best.values, TAU, sweep)
        if (nll := model.nll(trials)).min() >= best.nll:
            break
        best = descend(model, trials[nll.argmin()], model.free, FINE)
    return Comparison(attached, best, scan)


def simulate(model: Model, values: Array, rng: np.random.Generator) -> Model:
    """The model of one track, with new fixes drawn at the same times and from the same release."""
    fixes, trace = model.fixes, model.trace(values)
    count, dt = len(fixes.days), np.diff(fixes.days, prepend=0)[:, None]
    steps = trace.movement[:, :2] * dt + np.sqrt(2 * trace.movement[:, 2:] * dt) * rng.normal(size=(count, 2))
    x, y = (trace.state[0, :2] + steps.cumsum(axis=0)).T / NMI_PER_DEGREE
    persistent = values[SP] * np.sqrt(1 - trace.memory**2) * rng.normal(size=count)
    for i in range(1, count):
        persistent[i] += trace.memory[i] * persistent[i - 1]
    observed = np.c_[x / np.cos(np.radians(y.clip(-89, 89))), y + trace.loading[:, 1, 2] * persistent]
    observed += np.isnan(fixes.known_sd)[:, None] * values[BX : BX + 2]
    observed += np.sqrt(trace.noise) * rng.normal(size=(count, 2))
    wild = (fixes.treatment == JUDGE) & (rng.random((count, 2)) < values[WILD_LON : WILD_LON + 2])
    observed[wild] = (rng.uniform(-0.5, 0.5, (count, 2)) * WILD_SPAN)[wild]
    observed[0] = fixes.observed[0]
    return model.with_fixes(observed=observed)


def replicate(model: Model, attached: Array, rng: np.random.Generator) -> Iterator[float]:
    """The statistic on one simulated track after another, each put through the same search as the real one."""
    while True:
        simulated = simulate(attached_model(model), attached, rng)
        yield compare(model.with_fixes(observed=simulated.fixes.observed)).statistic


def assess_pop_off(
    model: Model, bootstrap: int, rng: np.random.Generator, progress: Callable[[float], None]
) -> PopOffTest:
    comparison, replicates = compare(model), []
    statistics = replicate(model, comparison.attached.values, rng)
    for _ in range(bootstrap):
        replicates.append(next(statistics))
        progress(1 / bootstrap)
    extra = max(int(model.free.sum() - attached_model(model).free.sum()), 1)
    return PopOffTest(comparison, float(chdtrc(extra, max(comparison.statistic, 0))), replicates)

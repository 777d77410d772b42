"""The parameters that a fit estimates, with their priors and bounds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit

from livetrack.errors import InputError, suggestion
from livetrack.kernels.arrays import Array
from livetrack.models.parameters import Learnable, Parameters
from livetrack.models.presets import PRESETS, make_sensing
from livetrack.models.smolt import Behaviour, Smolt
from livetrack.study.files import STUDY_FILE, merged
from livetrack.study.study import Study

_TO_SCALE = {"log": np.log, "logit": logit, "linear": float}
_FROM_SCALE = {"log": math.exp, "logit": expit, "linear": float}
_LEAST_POSITIVE = 1e-6


@dataclass(frozen=True)
class Unknown:
    """One parameter. All but its name are on the scale where its prior is normal."""

    path: tuple[str, ...]  # in study.toml
    scale: str
    start: float
    prior_sd: float
    low: float
    high: float

    @property
    def name(self) -> str:
        return ".".join(self.path)

    def value(self, scaled: float) -> float:
        return float(f"{_FROM_SCALE[self.scale](min(max(scaled, self.low), self.high)):.6g}")


class Space:
    def __init__(self, unknowns: Sequence[Unknown]) -> None:
        self.unknowns = list(unknowns)
        self.start, self.prior_sd, self.low, self.high = (
            np.array([getattr(one, field) for one in unknowns], float) for field in ("start", "prior_sd", "low", "high")
        )

    def __len__(self) -> int:
        return len(self.unknowns)

    def changes(self, point: Array) -> dict[str, Any]:
        """A point, as settings to lay over the study."""
        return nest({one.path: one.value(scaled) for one, scaled in zip(self.unknowns, point, strict=True)})

    def log_prior(self, point: Array) -> float:
        within = ((self.low <= point) & (point <= self.high)).all()
        return float(-0.5 * (((point - self.start) / self.prior_sd) ** 2).sum()) if within else -math.inf

    def for_group(self, group: str, pooled: Array) -> "Space":
        """A group's own movement, with priors half as wide around the estimate for all fish."""
        return Space(
            [
                replace(one, path=("groups", group, *one.path), start=start, prior_sd=one.prior_sd / 2)
                for one, start in zip(self.unknowns, pooled, strict=True)
                if one.path[0] == "movement"
            ]
        )


def nest(values: dict[tuple[str, ...], float]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for path, value in values.items():
        branch: Any = value
        for key in reversed(path):
            branch = {key: branch}
        nested = merged(nested, branch)
    return nested


def parameter_space(study: Study, only: Sequence[str] = (), hold: Sequence[str] = ()) -> Space:
    """`only` and `hold` name parameters or sections, in full or by their last parts: `river.speed_m_s`, `detection`."""
    unknowns = list(_learnable(study))
    names = [one.name for one in unknowns]
    if not unknowns:
        raise InputError(f"the {study.movement().preset} preset gives no likelihood, so it cannot be fitted")

    def named(pattern: str, where: str) -> set[str]:
        if found := {name for name in names if f".{pattern}." in f".{name}."}:
            return found
        hint = suggestion(pattern, [*names, *(one.path[-1] for one in unknowns)])
        raise InputError(f"{where}: no parameter to fit is called {pattern!r}; {hint}")

    for pattern, prior in study.settings.priors.items():
        chosen = named(pattern, f"{study.files.label(STUDY_FILE)}, [priors]")
        unknowns = [
            _with_prior(one, prior.sd, prior.low, prior.high) if one.name in chosen else one for one in unknowns
        ]
    free = set().union(*(named(pattern, "--only") for pattern in only)) if only else set(names)
    free -= set().union(*(named(pattern, "--hold") for pattern in hold))
    if not free:
        raise InputError("every parameter is held, so there is nothing to fit")
    return Space([one for one in unknowns if one.name in free])


def _with_prior(one: Unknown, sd: float | None, low: float | None, high: float | None) -> Unknown:
    lowest, highest = one.value(one.low), one.value(one.high)
    low, high = lowest if low is None else max(low, lowest), highest if high is None else min(high, highest)
    if low >= high:
        raise InputError(f"[priors]: the bounds of {one.name} leave no room between {lowest:g} and {highest:g}")
    low, high = (float(_TO_SCALE[one.scale](bound)) for bound in (low, high))
    return replace(one, prior_sd=sd or one.prior_sd, low=low, high=high, start=min(max(one.start, low), high))


def _learnable(study: Study) -> Iterator[Unknown]:
    parameters = study.movement()
    model = PRESETS[parameters.preset](parameters, study.world, study.settings.filter.step_s)
    regional = set(Behaviour.model_fields) if isinstance(model, Smolt) else set()
    general = list(_declared(model.resolved_parameters(), ("movement",), regional))
    if not general:
        return
    yield from general
    if isinstance(model, Smolt):
        for region in model.regions_in_use():
            yield from _declared(model.parameters.behaviour(region), ("movement", "regions", region), set())
    if any(fish.sounds for fish in study.fish.values()):
        sensing = make_sensing(study.sensing(), study.sea)
        yield from _declared(sensing.resolved_parameters(), ("archival",), sensing.unused_parameters())
    if not study.deployments and not any(fish.pings for fish in study.fish.values()):
        return
    own = [site.own_range_m is not None for site in study.sites.values()]
    unused = {name for name, used in (("range_m", not own or not all(own)), ("own_range_factor", any(own))) if not used}
    unused |= {"falloff"} if study.settings.detection.curve == "exponential" else set()
    if all(study.settings.filter.step_s < 1.5 * fish.ping_interval_s for fish in study.fish.values()):
        unused.add("correlation")  # between the pings of one step
    else:
        unused |= {"spoilt_share", "spoilt_factor"}
    yield from _declared(study.settings.detection, ("detection",), unused)


def _declared(parameters: Parameters, section: tuple[str, ...], leave_out: set[str]) -> Iterator[Unknown]:
    for name, field in type(parameters).model_fields.items():
        learnable = next((mark for mark in field.metadata if isinstance(mark, Learnable)), None)
        value = getattr(parameters, name)
        if learnable is None or name in leave_out or (value == 0 and learnable.scale != "linear"):
            continue
        low, high = (
            next(getattr(mark, bound) for mark in field.metadata if hasattr(mark, bound)) for bound in ("ge", "le")
        )
        to_scale = _TO_SCALE[learnable.scale]
        low = low if learnable.scale == "linear" else max(low, _LEAST_POSITIVE)
        start, low, high = (float(to_scale(number)) for number in (max(value, low), low, high))
        yield Unknown((*section, name), learnable.scale, start, learnable.prior_sd, low, high)

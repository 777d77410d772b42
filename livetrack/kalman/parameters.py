"""The parameters of a model: their starts and bounds, and the scale on which they are searched."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from livetrack.errors import InputError, suggestion
from livetrack.kernels.arrays import Array


@dataclass(frozen=True)
class Parameter:
    """A plain one is searched as value / unit. One with a power is searched as log(value ** power + floor) / unit,
    which is a logarithm that can reach zero and keeps a slope there. A unit is roughly a standard error.
    """

    name: str
    start: float
    low: float
    high: float
    unit: float
    power: int = 0
    floor: float = 0.0
    held: bool = False
    used: bool = True  # false if this model has no such parameter, which then only keeps its place in the vector
    chosen: bool = False  # the user gave the start

    @property
    def kind(self) -> str:
        """`D` for `D.shelf`."""
        return self.name.partition(".")[0]


def declare(
    model: str, segments: Sequence[str], *, light: bool, robust: bool, tau: tuple[float, float] | None, deviations: int
) -> list[Parameter]:
    """In the order that the filter expects. Starts and bounds are kftrack's, or those of Table 1 of 2003."""
    widest, furthest = (50, 80) if model == "2006" else (15, 50)
    earliest, latest = tau or (0, 0)
    seasonal = light and model in ("2006", "2003-cosine")
    errors = [
        (Parameter("bx", 0, -widest, widest, 0.3), light),
        (Parameter("by", 0, -widest, widest, 0.7), light),
        (Parameter("sx", 0.5, 0, widest, 0.25, 2, 1e-3), light),
        (Parameter("sy", 1.5, 0, widest, 0.2, 2, 1e-3), light),
        (Parameter("b0", 0, -furthest, furthest, 2 if model == "2006" else 0.1), seasonal),
        (Parameter("a0", 0.001, 0, 50, 0.7, 1, 1e-4), light and model == "2006"),
        (Parameter("wild_lon", 0.02, 0.001, 0.5, 0.7, 1), robust),
        (Parameter("wild_lat", 0.02, 0.001, 0.5, 0.7, 1), robust),
        (Parameter("sp", 1 if robust and light else 0, 0, widest, 0.7, 2, 1e-2), robust and light),
        (Parameter("tp", 30, 5, 365, 0.7, 1), robust and light),
        (Parameter("tau", earliest, earliest, latest, 1), tau is not None),
    ]
    parameters = [one if used else replace(one, held=True, used=False) for one, used in errors]
    for segment in segments:
        suffix = f".{segment}" if segment else ""
        parameters += [
            Parameter("u" + suffix, 0, -50, 50, 3),
            Parameter("v" + suffix, 0, -50, 50, 3),
            Parameter("D" + suffix, 100, 0, 50_000 if tau else 5000, 0.4, 1, 1.0),
        ]
    return parameters + [Parameter(f"xi.{n + 1}", 0, -20, 20, 0.7, used=False) for n in range(deviations)]


def customise(
    parameters: list[Parameter],
    start: Mapping[str, float],
    hold: Mapping[str, float],
    bounds: Mapping[str, tuple[float, float]],
) -> list[Parameter]:
    """With the user's choices. `D` stands for the D of every segment, unless that has a choice of its own."""
    known = {name for one in parameters if one.used for name in (one.name, one.kind)}
    for name in (*start, *hold, *bounds):
        if name not in known:
            raise InputError(f"this model has no parameter {name!r}; {suggestion(name, known)}")
        if name in start and name in hold:
            raise InputError(f"{name} cannot be both started and held")
    return [_customised(one, start, hold, bounds) if one.used else one for one in parameters]


def _customised(
    one: Parameter, start: Mapping[str, float], hold: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
) -> Parameter:
    # The widest range in which the model still makes sense.
    least, most = 0.0 if one.power else -1e6, 1e6
    if one.kind in ("tau", "tp", "wild_lon", "wild_lat"):
        least, most = one.low, one.high
    low, high = bounds.get(one.name, bounds.get(one.kind, (one.low, one.high)))
    if not least <= low < high <= most:
        raise InputError(f"the bounds of {one.name} must rise, and lie between {least:g} and {most:g}")
    one = replace(one, low=low, high=high, start=min(max(one.start, low), high))
    for name in (one.name, one.kind):
        if name in hold:
            if not least <= hold[name] <= most:
                raise InputError(f"{name} cannot be held at {hold[name]:g}; it lies between {least:g} and {most:g}")
            return replace(one, start=hold[name], held=True)
        if name in start:
            if not low <= start[name] <= high:
                raise InputError(f"{name} cannot start at {start[name]:g}; its bounds are {low:g} and {high:g}")
            return replace(one, start=start[name], chosen=True)
    return one


class Scale:
    """Between whole vectors of parameters, and points that hold only the free ones, on the scale of the search."""

    def __init__(self, parameters: Sequence[Parameter], free: Array, values: Array) -> None:
        """The parameters that are not free keep these values."""
        self.free, self._values = np.flatnonzero(free), values
        chosen = [parameters[place] for place in self.free.tolist()]
        self._unit = np.array([one.unit for one in chosen], float)
        self._floor = np.array([one.floor for one in chosen], float)
        self._least = np.array([one.low for one in chosen], float)
        self._most = np.array([one.high for one in chosen], float)
        power = np.array([one.power for one in chosen], float)
        self._logged, self._power = power > 0, np.maximum(power, 1)
        self.low, self.high = self._scaled(self._least), self._scaled(self._most)

    def _scaled(self, values: Array) -> Array:
        return np.log(values**self._power + self._floor, out=values.copy(), where=self._logged) / self._unit

    def point(self, values: Array) -> Array:
        return self._scaled(values[self.free]).clip(self.low, self.high)

    def values(self, points: Array) -> Array:
        """[point, free parameter] to [point, parameter]."""
        plain = points * self._unit
        grown = np.maximum(np.exp(plain * self._logged) - self._floor, 0) ** (1 / self._power)
        values = np.empty((len(points), len(self._values)))
        values[:] = self._values
        values[:, self.free] = np.where(self._logged, grown, plain)
        return values

    def exact_values(self, point: Array) -> Array:
        """The same for one point, with no rounding error at a bound."""
        values = self.values(point[None])[0]
        inner = np.where(point >= self.high, self._most, values[self.free])
        values[self.free] = np.where(point <= self.low, self._least, inner)
        return values

    def slopes(self, values: Array) -> Array:
        """The change of each free parameter with its place on the scale."""
        free = values[self.free]
        with np.errstate(divide="ignore"):
            logged = (free**self._power + self._floor) / (self._power * free ** (self._power - 1))
        return self._unit * np.where(self._logged, logged, 1)

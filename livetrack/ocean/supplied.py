"""A likelihood that the user has worked out already, for each of some times."""

from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from livetrack.errors import InputError
from livetrack.ocean.activity import Activity
from livetrack.ocean.levels import Values
from livetrack.ocean.netcdf import File, Paths, Variable, numbers, opened, text_of
from livetrack.ocean.series import Series, open_series
from livetrack.ocean.windows import Bounds


class LikelihoodField:
    """Each time is an observation of its own, so nothing is interpolated between them."""

    def __init__(self, series: Series) -> None:
        if series.vertical is not None or not len(series.times):
            raise InputError(
                f"{series.name}: a likelihood needs a time, with units like 'days since 2024-01-01', and no depth"
            )
        self.name, self.mesh, self.times, self.warnings = series.name, series.grid.mesh, series.times, series.warnings
        self.activity = _read_activity(series)
        self._series = series

    def between(self, start: float, end: float) -> range:
        """The indices of its times from `start` up to, but without, `end`."""
        return range(*np.searchsorted(self.times, [start, end]))

    def values(self, index: int) -> Values:
        """Float32 [node], read anew and scaled to a peak of 1. What is missing is 0, and all of it may be."""
        path, name, at = self._series.slots[index]
        with opened(path) as file:
            values = np.nan_to_num(self._series.grid.read(file.variables[name], at, np.float64))
        if values.min() < -1e-9 * values.max():
            raise InputError(f"{path}: {name} has negative values; give a likelihood, not its logarithm")
        return (values.clip(0) / (values.max() or 1)).astype(np.float32)


def open_likelihood(
    paths: Paths, *, variable: str | None = None, mesh: Paths | None = None, bounds: Bounds | None = None
) -> LikelihoodField:
    """From files or globs. `mesh` is the file with the nodes, where the others lack them."""

    def search(file: File) -> list[Variable]:
        return file.search((), ("likelihood", "twelve_hour_likelihoods", "likelihoods", "obslh"), variable)

    return LikelihoodField(open_series(paths, "likelihood", search, variable, mesh, bounds))


def _read_activity(series: Series) -> NDArray[np.int8] | None:
    """The `Activity` at each time, if every file has one."""
    levels = []
    for path, slots in groupby(series.slots, key=lambda slot: slot.path):
        with opened(path) as file:
            if (variable := file.named("activity")) is None:
                return None
            meanings = text_of(variable, "flag_meanings").upper().split() or list(Activity.__members__)
            flags = np.ravel(getattr(variable, "flag_values", range(len(meanings)))).tolist()
            meaning_of, stored = dict(zip(flags, meanings, strict=False)), numbers(variable)
            try:
                for slot in slots:
                    levels.append(Activity[meaning_of[stored[tuple(slot.at[name] for name in variable.dimensions)]]])
            except KeyError:
                raise file.error("activity must be 0 (high), 1 (moderate) or 2 (low) at each time") from None
    return np.array(levels, np.int8)

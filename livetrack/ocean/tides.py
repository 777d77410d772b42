"""The height of the tide, from harmonic constants with Greenwich phase lags.

The height is the sum over constituents of f A cos(V + u - g), with the astronomical argument V and the nodal
corrections f and u of Schureman (1958), to first order in the longitude of the Moon's node.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from livetrack.ocean.grids import find_grid
from livetrack.ocean.mesh import Mesh
from livetrack.ocean.netcdf import File, Paths, Variable, find_files, metres_per_unit, opened, strings, text_of
from livetrack.ocean.windows import Bounds, stride_warnings
from livetrack.times import DAY

_J2000 = 946_728_000
# Degrees at J2000, and a day: the mean Sun's hour angle; the mean longitudes of the Moon, the Sun and the perigee.
_ANGLES = np.array([(0, 360), (218.3165, 13.17639648), (280.4665, 0.98564736), (83.3532, 0.11140353)])
_NODE = (125.0445, -0.05295377)
# f = a + b cos N and u = c sin N, in degrees.
_NODAL = {
    "M2": (1.000, -0.037, -2.1),
    "K2": (1.024, 0.286, -17.7),
    "K1": (1.006, 0.115, -8.9),
    "O1": (1.009, 0.187, 10.8),
    "MF": (1.043, 0.414, -23.7),
    "MM": (1.000, -0.130, 0.0),
}
# The multiples of those angles and the degrees that make up V, and whose nodal correction applies how many times.
_CONSTITUENTS = {
    "M2": ((2, -2, 2, 0), 0, "M2", 1),
    "S2": ((2, 0, 0, 0), 0, "M2", 0),
    "N2": ((2, -3, 2, 1), 0, "M2", 1),
    "K2": ((2, 0, 2, 0), 0, "K2", 1),
    "2N2": ((2, -4, 2, 2), 0, "M2", 1),
    "MU2": ((2, -4, 4, 0), 0, "M2", 1),
    "NU2": ((2, -3, 4, -1), 0, "M2", 1),
    "K1": ((1, 0, 1, 0), -90, "K1", 1),
    "O1": ((1, -2, 1, 0), 90, "O1", 1),
    "P1": ((1, 0, -1, 0), 90, "M2", 0),
    "Q1": ((1, -3, 1, 1), 90, "O1", 1),
    "M4": ((4, -4, 4, 0), 0, "M2", 2),
    "MS4": ((4, -2, 2, 0), 0, "M2", 1),
    "MN4": ((4, -5, 4, 1), 0, "M2", 2),
    "M6": ((6, -6, 6, 0), 0, "M2", 3),
    "MF": ((0, 2, 0, 0), 0, "MF", 1),
    "MM": ((0, 1, 0, -1), 0, "MM", 1),
}


@dataclass(frozen=True, eq=False)
class Tides:
    name: str
    mesh: Mesh
    constituents: tuple[str, ...]
    constants_m: NDArray[np.complex64]  # [constituent, node]: A exp(-i g), which can be interpolated as phases cannot
    wet: NDArray[np.bool_]
    warnings: tuple[str, ...] = ()

    def on(self, mesh: Mesh) -> "Tides":
        """At the nodes of another mesh. Those beyond this one take its nearest node."""
        if mesh.same_as(self.mesh):
            return self
        weights = self.mesh.weights(mesh.lon, mesh.lat)
        constants = (weights @ self.constants_m.T).T.astype(np.complex64)
        return replace(self, mesh=mesh, constants_m=constants, wet=weights @ self.wet > 0.5)


def equilibrium(constituents: Sequence[str], times: ArrayLike) -> NDArray[np.complex128]:
    """f exp(i (V + u)), as [time, constituent]."""
    days = (np.asarray(times, np.float64) - _J2000) / DAY
    angles, node = _ANGLES[:, 0] + days[..., None] * _ANGLES[:, 1], np.radians(_NODE[0] + _NODE[1] * days)
    waves = []
    for name in constituents:
        multiples, degrees, like, power = _CONSTITUENTS[name]
        a, b, c = _NODAL[like]
        argument = angles @ multiples + degrees + power * c * np.sin(node)
        waves.append((a + b * np.cos(node)) ** power * np.exp(1j * np.radians(argument)))
    return np.stack(waves, axis=-1)


def open_tides(path: Paths, *, mesh: Paths | None = None, bounds: Bounds | None = None) -> Tides:
    """From one file with `amplitude` and `phase` by constituent, on any grid, and the names in `constituent`."""
    files = find_files(path)
    with opened(files[0], find_files(mesh)[0] if mesh else None) as file:
        if len(files) > 1:
            raise file.error("tidal constants must all be in one file")
        amplitude, phase = _need(file, "amplitude", "amp", "ha"), _need(file, "phase", "pha", "hp")
        names = [name.upper() for name in strings(_need(file, "constituent", "constituents", "con"))]
        grid = find_grid(file, amplitude, bounds)
        if phase.shape != amplitude.shape or list(grid.other_dimensions(amplitude).values()) != [len(names)]:
            raise file.error(f"amplitude and phase must each have one map for each of its {len(names)} constituents")
        if not text_of(amplitude, "units"):
            raise file.error(f"{amplitude.name} has no units; give it m or cm")
        lag = grid.read(phase) if text_of(phase, "units").startswith("rad") else np.radians(grid.read(phase))
        constants = grid.read(amplitude) * metres_per_unit(file, amplitude) * np.exp(-1j * lag)
        known = [name in _CONSTITUENTS for name in names]
        if not any(known):
            raise file.error(f"none of its constituents is known; known: {', '.join(_CONSTITUENTS)}")
        constants = constants[known]
        wet = np.isfinite(constants).all(axis=0) & (constants != 0).any(axis=0) & grid.read_sea(file)
        if not wet.any():
            raise file.error("it has no tides in the area of the study")
    name, warnings = str(file.path), stride_warnings(str(file.path), grid.window)
    if unknown := [one for one in names if one not in _CONSTITUENTS]:
        warnings += (f"{name}: these constituents are not known, and are left out: {', '.join(unknown)}",)
    constants = constants[:, grid.mesh.nearest_among(wet)].astype(np.complex64)
    return Tides(name, grid.mesh, tuple(one for one in names if one in _CONSTITUENTS), constants, wet, warnings)


def _need(file: File, *names: str) -> Variable:
    if (variable := file.named(*names)) is None:
        raise file.error(f"tidal constants need the variables amplitude, phase and constituent; it has no {names[0]}")
    return variable

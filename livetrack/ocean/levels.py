"""How deep a model's levels are. Depths are below the moving surface, as a tag's pressure gives them."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from livetrack.ocean.grids import Grid
from livetrack.ocean.netcdf import File, Variable, metres_per_unit, numbers, text_of

Values = NDArray[np.float32]

_USUAL_NAMES = {"c": ("Cs_r", "Cs_rho"), "eta": ("zeta",), "depth": ("h",), "depth_c": ("hc",)}
_SHALLOWEST_M = 0.01


@dataclass(frozen=True)
class Levels:
    """From the top down. Levels that follow the terrain are at `depth_m` under a surface at rest, and move with it."""

    depth_m: Values  # [level], or [level, node] where they follow the terrain
    rising: bool = False  # whether the file has the deepest first
    floor_m: Values | None = None
    surface: str | None = None  # the variable with the height of the surface

    def sample(self, columns: Values, height_m: Values | None, depth_m: float) -> Values:
        """Columns [level, node] at one depth: linear between levels, and constant beyond the first and last."""
        if len(columns) == 1:
            return columns[0]
        at_rest: float | Values = depth_m
        if height_m is not None and self.floor_m is not None:
            at_rest = depth_m * self.floor_m / np.maximum(self.floor_m + height_m, _SHALLOWEST_M)
        below = np.clip((self.depth_m <= at_rest).sum(axis=0), 1, len(columns) - 1)
        nodes = () if self.depth_m.ndim == 1 else (np.arange(columns.shape[1]),)
        upper, lower = (below - 1, *nodes), (below, *nodes)
        thickness = np.maximum(self.depth_m[lower] - self.depth_m[upper], 1e-6)
        share = np.clip((at_rest - self.depth_m[upper]) / thickness, 0, 1)
        return columns[upper] + share * (columns[lower] - columns[upper])


def find_levels(file: File, grid: Grid, dimension: str | None) -> Levels:
    if dimension is None:
        return Levels(np.zeros(1, np.float32))
    along = [one for one in file.variables.values() if one.dimensions == (dimension,)]
    axis = file.variables.get(dimension)
    if axis is None:
        axis = next((one for one in along if text_of(one, "positive") or "depth" in one.name.lower()), None)
    if axis is None:
        raise file.error(f"no variable gives the depths of its dimension {dimension!r}")
    if text_of(axis, "standard_name").startswith("ocean_") or re.match(r"s_rho|s_w|sig", dimension):
        return _following_terrain(file, grid, axis)
    stated = text_of(axis, "units") or text_of(axis, "positive") or re.match(r"depth|z$", axis.name.lower())
    if axis.ndim != 1 or not stated:
        raise file.error(f"its dimension {dimension!r} is neither a time nor a depth in metres")
    depth_m = numbers(axis, dtype=np.float32) * metres_per_unit(file, axis)
    # Levels are under water, whichever way the file says that it counts.
    return _downwards(file, -depth_m if depth_m.mean() < 0 else depth_m)


def _following_terrain(file: File, grid: Grid, axis: Variable) -> Levels:
    """The formulas of the CF conventions' appendix D, with the surface at rest."""
    terms = {term.lower(): name for term, name in re.findall(r"(\w+):\s*(\S+)", getattr(axis, "formula_terms", ""))}

    def find(term: str) -> Variable | None:
        return file.named(terms.get(term, ""), *_USUAL_NAMES.get(term, ()))

    def need(term: str) -> Variable:
        if (variable := find(term)) is None or (term == "depth" and not grid.holds(variable)):
            name = terms.get(term) or _USUAL_NAMES.get(term, (term,))[0]
            raise file.error(f"the depths of {axis.name} need the variable {name!r}; set mesh to a file that has it")
        return variable

    kind = text_of(axis, "standard_name")
    h = np.fmax(grid.read(need("depth")).reshape(-1, len(grid.mesh.lon))[0], _SHALLOWEST_M)
    s = grid.read(axis) if axis.ndim > 1 else numbers(axis, dtype=np.float32)[:, None]
    if kind.startswith(("ocean_sigma_z", "ocean_double")):
        raise file.error(f"levels of the kind {kind} are not read; put the field on fixed depths")
    if kind.startswith("ocean_sigma") or axis.name.startswith("sig"):
        depth_m = np.abs(s) * h
    else:
        hc = float(numbers(need("depth_c")).flat[0])
        if find("c") is None and "a" in terms:
            a, b = (float(numbers(need(term)).flat[0]) for term in "ab")
            curve = (1 - b) * np.sinh(a * s) / np.sinh(a) + b * (np.tanh(a * (s + 0.5)) / (2 * np.tanh(a / 2)) - 0.5)
        else:
            curve = numbers(need("c"), dtype=np.float32).reshape(-1, len(s))[0][:, None]
        stated = file.named("Vtransform")
        second = kind.endswith("g2") if stated is None else numbers(stated).flat[0] == 2
        depth_m = -h * (hc * s + h * curve) / (hc + h) if second else -(hc * s + (h - hc) * curve)
    surface = find("eta")
    moves = surface is not None and surface.name in file.own and grid.holds(surface)
    return _downwards(file, depth_m.astype(np.float32), h, surface.name if surface is not None and moves else None)


def _downwards(file: File, depth_m: Values, floor_m: Values | None = None, surface: str | None = None) -> Levels:
    typical = depth_m if floor_m is None else depth_m[:, floor_m.argmax()]
    rising = bool(typical[0] > typical[-1])
    if not (np.diff(typical[::-1] if rising else typical) > 0).all():
        raise file.error("the depths of its levels are missing or not in order")
    return Levels(np.nan_to_num(depth_m[::-1] if rising else depth_m), rising, floor_m, surface)

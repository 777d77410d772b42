"""The daily likelihood of Liu et al. (2019, eq. 3) at the nodes of a mesh, without its pull towards the recapture.

It follows the authors' program where that differs from the paper. Arrays have one value for each node.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_ndtr, ndtr

from livetrack.ocean.activity import M2_PERIOD_S, Day, Floats, TidalFit
from livetrack.ocean.mesh import Mesh
from livetrack.ocean.tides import Tides, equilibrium

DEPTH_OFFSET_M, TEMPERATURE_OFFSET_C = 2.0, 2.0  # added to the spread of the neighbours
_DEPTH_TOLERANCE_M, _TEMPERATURE_TOLERANCE_C = 2.0, 0.1
TIDAL_SHARE = 0.3  # of the range of misfits, above the least, within which a node is kept


def neighbour_spread(mesh: Mesh, values: NDArray, wet: NDArray[np.bool_]) -> Floats:
    """The sample standard deviation over the wet nodes that share an edge with each node; 0 where there are not two."""
    counted = wet.astype(np.float64)
    centred = (values - values.mean(dtype=np.float64)) * counted
    count, total, squares = (mesh.neighbours @ term for term in (counted, centred, centred**2))
    return np.sqrt(np.maximum(squares - total**2 / np.maximum(count, 1), 0) / np.maximum(count - 1, 1)) * (count > 1)


def on_bottom_likelihood(depth_m: float, sea_depth_m: NDArray, sd_m: NDArray) -> Floats:
    """The chance that the sea is as deep as the tag, within the tag's tolerance."""
    return _chance_within(depth_m - sea_depth_m.astype(np.float64), _DEPTH_TOLERANCE_M, sd_m)


def deep_enough_likelihood(depth_m: float, sea_depth_m: NDArray, sd_m: NDArray) -> Floats:
    """The chance that the sea is deeper than the tag, given that there is sea."""
    sea_depth_m = sea_depth_m.astype(np.float64)
    return np.exp(log_ndtr((sea_depth_m - max(depth_m, 0)) / sd_m) - log_ndtr(sea_depth_m / sd_m))


def temperature_likelihood(temperature_c: float, bottom_c: NDArray, sd_c: NDArray) -> Floats:
    """The chance that the water is as warm as the tag, within the tag's tolerance."""
    return _chance_within(temperature_c - bottom_c.astype(np.float64), _TEMPERATURE_TOLERANCE_C, sd_c)


def possible_amplitudes(tides: Tides) -> tuple[Floats, Floats]:
    """The least and greatest amplitude, in metres: with every other constituent against M2, and with all together."""
    amplitudes = np.abs(tides.constants_m)
    total = amplitudes.sum(axis=0)
    m2 = amplitudes[tides.constituents.index("M2")] if "M2" in tides.constituents else 0
    return np.maximum(2 * m2 - total, 0), total


def tidal_misfit(tides: Tides, fit: TidalFit) -> Floats:
    """The RMS metres between the predicted tide and a sine through the tag's depths, both without their means."""
    waves = equilibrium(tides.constituents, fit.time)
    basis = np.hstack([waves.real, -waves.imag])
    basis -= basis.mean(axis=0)
    parts, sine = np.vstack([tides.constants_m.real, tides.constants_m.imag]), _free_sine(fit)
    # The square is expanded, so that no array has both times and nodes.
    squares = (parts * (basis.T @ basis @ parts)).sum(axis=0) - 2 * (sine @ basis) @ parts + sine @ sine
    return np.sqrt(np.maximum(squares, 0) / len(sine))


def tidal_exclusion(
    tides: Tides, fit: TidalFit, amplitude_span_m: tuple[float, float], share: float = TIDAL_SHARE
) -> NDArray[np.bool_]:
    """True at the nodes that remain possible on a day of low activity; true everywhere if the tides rule all out.

    The authors take the span from the least to the greatest amplitude of all such days of a record.
    """
    least, greatest = possible_amplitudes(tides)
    possible = (least <= amplitude_span_m[1]) & (greatest >= amplitude_span_m[0])
    if not (possible & tides.wet).any():
        return np.ones(len(possible), bool)
    misfit = tidal_misfit(tides, fit)
    at_sea = misfit[possible & tides.wet]
    return possible & (misfit <= at_sea.min() + share * np.ptp(at_sea))


def daily_likelihood(
    day: Day,
    mesh: Mesh,
    sea_depth_m: NDArray,
    depth_sd_m: NDArray,
    bottom_c: NDArray | None = None,
    allowed: NDArray[np.bool_] | None = None,
    *,
    temperature_offset_c: float = TEMPERATURE_OFFSET_C,
) -> NDArray[np.float32]:
    """The product of the factors that the day has, scaled to a peak of 1, or 0 everywhere if nothing fits.

    `depth_sd_m` is the same on every day: `neighbour_spread(mesh, sea_depth_m, sea_depth_m > 0) + DEPTH_OFFSET_M`.
    """
    of_depth = on_bottom_likelihood if day.on_bottom else deep_enough_likelihood
    wet = sea_depth_m > 0
    likelihood = of_depth(day.depth_m, np.maximum(sea_depth_m, 0), depth_sd_m)
    if bottom_c is not None and not math.isnan(day.temperature_c):
        sd_c = neighbour_spread(mesh, bottom_c, wet) + temperature_offset_c
        likelihood *= temperature_likelihood(day.temperature_c, bottom_c, sd_c)
    if allowed is not None:
        likelihood *= allowed
    return (likelihood / (likelihood.max() or 1)).astype(np.float32)


def _chance_within(difference: Floats, tolerance: float, sd: NDArray) -> Floats:
    """Taken in the lower tail, where the two chances do not both round to 1."""
    return ndtr((tolerance - np.abs(difference)) / sd) - ndtr((-tolerance - np.abs(difference)) / sd)


def _free_sine(fit: TidalFit) -> Floats:
    """The sine, of any period near the tide's, that best fits the window's depths, without its mean."""
    from scipy.optimize import minimize_scalar  # slow to import, and every study imports this module

    turns = (fit.time - fit.time[0]) / M2_PERIOD_S

    def sine(frequency: float) -> Floats:
        angle = 2 * np.pi * frequency * turns
        design = np.column_stack([np.cos(angle), np.sin(angle), np.ones(len(angle))])
        return design @ np.linalg.lstsq(design, fit.depth_m)[0]

    best = sine(minimize_scalar(lambda frequency: np.std(sine(frequency) - fit.depth_m), bounds=(0.5, 1.5)).x)
    return best - best.mean()

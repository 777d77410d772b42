"""The extended Kalman filter and the backward pass of its smoother, compiled.

The state is x and y in nautical miles, and a persistent error of latitude that only the robust model uses. The errors
of longitude and latitude are independent, so a fix is taken as two scalar updates, which equals equations 13 to 16 of
Sibert et al. (2006) and lets either coordinate be missing or wild. Each pass costs O(fixes).
"""

import math
from typing import NamedTuple

import numpy as np

from livetrack.kernels.arrays import Array
from livetrack.kernels.cpu.compiling import inline, kernel

MODELS = ("2006", "2003-uniform", "2003-cosine", "2003-daily")
SOLSTICE, UNIFORM, COSINE, DAILY = range(4)

# Places in a vector of parameters. From MOVEMENT on come u, v and D for each segment, then the daily deviations.
BX, BY, SX, SY, B0, A0, WILD_LON, WILD_LAT, SP, TP, TAU, MOVEMENT = range(12)

# What the filter does with one coordinate of a fix.
USE, SKIP, JUDGE = range(3)
LOOK_UP = -1  # in place of a segment: the region that holds the filter's last position

YEAR_DAYS = 365.25
NMI_PER_DEGREE = 60.0
WILD_SPAN = (360.0, 180.0)  # a wild longitude or latitude may lie anywhere
_POP_OFF_SHARPNESS = 100.0  # S, per day
_HIGHEST_LATITUDE = 89.0  # the plane is singular at the poles
_LEAST_VARIANCE = 1e-10  # degrees squared, about a metre: keeps the likelihood of an exact fix finite

State = tuple[float, float, float]
Covariance = tuple[float, float, float, float, float, float]  # xx, xy, xe, yy, ye, ee


class Fixes(NamedTuple):
    """All tracks, end to end."""

    first: Array  # bool: a release, where the filter starts again
    days: Array  # since the release
    origin: Array  # the longitude at which x is 0
    observed: Array  # [fix, 2] degrees east of the origin, and north
    known_sd: Array  # degrees of latitude; NaN marks a light fix
    season: Array  # [fix, 2] cosine and sine of the time of year, negated as an angle where b0 is subtracted
    treatment: Array  # [fix, 2] USE, SKIP or JUDGE
    segment: Array  # whose movement leads to this fix, or LOOK_UP


class Outlines(NamedTuple):
    """The polygons of the regions. A place in none of them is in the last segment."""

    boxes: Array  # [polygon, 4] west, south, east, north
    segment: Array  # [polygon]
    starts: Array  # [polygon + 1] rows of `edges`
    edges: Array  # [edge, 4] longitude and latitude of both ends


class Form(NamedTuple):
    model: int
    segments: int
    pop_off: bool


class Trace(NamedTuple):
    """What the filter knew at each fix. With no rows, nothing is recorded."""

    state: Array  # [fix, 3] after the update
    covariance: Array  # [fix, 6]
    segment: Array
    movement: Array  # [fix, 3] u, v and D on the way to it
    memory: Array  # the share of the persistent error that is carried over to it
    loading: Array  # [fix, 2, 3] each coordinate's row of the Jacobian
    noise: Array  # [fix, 2] variance of the measurement
    innovation: Array  # [fix, 2]
    variance: Array  # [fix, 2] of the innovation
    gain: Array  # [fix, 2, 3]
    trust: Array  # [fix, 2] the chance, so far, that the coordinate is sound


def empty_trace(fixes: int) -> Trace:
    shapes = ((3,), (6,), (), (3,), (), (2, 3), (2,), (2,), (2,), (2, 3), (2,))
    return Trace(*(np.zeros((fixes, *shape)) for shape in shapes))


UNRECORDED = empty_trace(0)


@inline
def _segment_at(outlines: Outlines, lon: float, lat: float, elsewhere: int) -> int:
    boxes, edges = outlines.boxes, outlines.edges
    for polygon in range(len(boxes)):
        east = boxes[polygon, 0] + (lon - boxes[polygon, 0]) % 360
        if east > boxes[polygon, 2] or not boxes[polygon, 1] <= lat <= boxes[polygon, 3]:
            continue
        inside = False
        for edge in range(outlines.starts[polygon], outlines.starts[polygon + 1]):
            x0, y0, x1, y1 = edges[edge, 0], edges[edge, 1], edges[edge, 2], edges[edge, 3]
            if (y0 > lat) != (y1 > lat) and east < x0 + (lat - y0) * (x1 - x0) / (y1 - y0):
                inside = not inside
        if inside:
            return outlines.segment[polygon]
    return elsewhere


@inline
def _latitude_radians(y: float) -> float:
    return math.radians(min(max(y / NMI_PER_DEGREE, -_HIGHEST_LATITUDE), _HIGHEST_LATITUDE))


@inline
def _share_after(days: Array, tau: float, shares: Array) -> None:
    """The part of each step that follows the pop-off, smoothed as in equation 20."""
    previous = 0.0
    for i in range(len(days)):
        s = _POP_OFF_SHARPNESS * (days[i] - tau)
        integral = (s * math.atan(s) - 0.5 * math.log1p(s * s)) / (math.pi * _POP_OFF_SHARPNESS)
        if i > 0 and days[i] > days[i - 1]:
            shares[i] = min(max(0.5 + (integral - previous) / (days[i] - days[i - 1]), 0.0), 1.0)
        previous = integral


@inline
def _latitude_error(model: int, cosine: float, a0: float, deviation: float) -> tuple[float, float]:
    """Today's variance over sy squared, and the effect of one degree of persistent error."""
    if model == SOLSTICE:
        factor = 1 / (cosine * cosine + a0 + 1e-12)
        # A steady error in day length moves the latitude one way before an equinox and the other way after it.
        return factor, cosine * factor
    if model == COSINE:
        return 1 / (cosine * cosine + 1e-8) ** 2, 1.0
    return (math.exp(2 * deviation) if model == DAILY else 1.0), 1.0


@inline
def _update(
    a: State, P: Covariance, Z: State, w: float, noise: float, wild: float, span: float
) -> tuple[State, Covariance, float, float, State, float]:
    """Take in an innovation w that is wild with a given chance, keeping the mean and covariance of the mixture.

    Also returns its negative log-likelihood, its variance F, the gain K, and the chance that it was sound.
    """
    M = (
        P[0] * Z[0] + P[1] * Z[1] + P[2] * Z[2],
        P[1] * Z[0] + P[3] * Z[1] + P[4] * Z[2],
        P[2] * Z[0] + P[4] * Z[1] + P[5] * Z[2],
    )
    F = max(Z[0] * M[0] + Z[1] * M[1] + Z[2] * M[2], 0.0) + noise
    precision = 1 / F
    if wild == 0:
        trust, nll = 1.0, 0.5 * (math.log(2 * math.pi * F) + w * w * precision)
    elif wild == 1:
        trust, nll = 0.0, 0.0
    else:
        sound = (1 - wild) * math.exp(-0.5 * w * w * precision) * math.sqrt(precision / (2 * math.pi))
        trust, nll = sound / (sound + wild / span), -math.log(sound + wild / span)
    K = (M[0] * precision, M[1] * precision, M[2] * precision)
    step, shrink = trust * w, trust * (1 - (1 - trust) * w * w * precision)
    a = (a[0] + K[0] * step, a[1] + K[1] * step, a[2] + K[2] * step)
    P = (
        P[0] - shrink * K[0] * M[0],
        P[1] - shrink * K[0] * M[1],
        P[2] - shrink * K[0] * M[2],
        P[3] - shrink * K[1] * M[1],
        P[4] - shrink * K[1] * M[2],
        P[5] - shrink * K[2] * M[2],
    )
    return a, P, nll, F, K, trust


@inline
def _filter(fixes: Fixes, outlines: Outlines, form: Form, p: Array, after: Array, trace: Trace) -> float:
    recording, deviation_at = len(trace.state) > 0, MOVEMENT + 3 * form.segments
    shift = 2 * math.pi * p[B0] / YEAR_DAYS
    shift_cos, shift_sin = math.cos(shift), math.sin(shift)
    a, P, nll = (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0), 0.0
    for i in range(len(fixes.days)):
        if fixes.first[i]:
            y = NMI_PER_DEGREE * fixes.observed[i, 1]
            a = (NMI_PER_DEGREE * fixes.observed[i, 0] * math.cos(_latitude_radians(y)), y, 0.0)
            P = (0.0, 0.0, 0.0, 0.0, 0.0, p[SP] ** 2)
        else:
            segment = fixes.segment[i]
            if segment == LOOK_UP:
                lon = fixes.origin[i] + a[0] / (NMI_PER_DEGREE * math.cos(_latitude_radians(a[1])))
                segment = _segment_at(outlines, lon, a[1] / NMI_PER_DEGREE, form.segments - 1)
            at = MOVEMENT + 3 * segment
            u, v, D = p[at], p[at + 1], p[at + 2]
            if form.pop_off:
                u, v, D = u + after[i] * (p[at + 3] - u), v + after[i] * (p[at + 4] - v), D + after[i] * (p[at + 5] - D)
            dt = fixes.days[i] - fixes.days[i - 1]
            memory = math.exp(-dt / p[TP]) if p[SP] > 0 else 0.0
            persistent = memory**2 * P[5] + (1 - memory**2) * p[SP] ** 2
            a = (a[0] + u * dt, a[1] + v * dt, memory * a[2])
            P = (P[0] + 2 * D * dt, P[1], memory * P[2], P[3] + 2 * D * dt, memory * P[4], persistent)

            latitude = _latitude_radians(a[1])
            per_x = 1 / (NMI_PER_DEGREE * math.cos(latitude))
            # The program of 2003 left out the change of longitude with y.
            per_y = math.radians(a[0]) * math.sin(latitude) * per_x**2 if form.model == SOLSTICE else 0.0
            if math.isnan(fixes.known_sd[i]):
                deviation = 0.0
                if form.model == DAILY and fixes.treatment[i, 1] != SKIP:
                    deviation, deviation_at = p[deviation_at], deviation_at + 1
                    nll += 0.5 * deviation**2
                cosine = fixes.season[i, 0] * shift_cos - fixes.season[i, 1] * shift_sin
                factor, effect = _latitude_error(form.model, cosine, p[A0], deviation)
                bias, noise = (p[BX], p[BY]), (p[SX] ** 2, p[SY] ** 2 * factor)
            else:
                effect, bias = 0.0, (0.0, 0.0)
                noise = ((fixes.known_sd[i] * NMI_PER_DEGREE * per_x) ** 2, fixes.known_sd[i] ** 2)

            for axis in range(2):
                if axis == 0:
                    Z, expected = (per_x, per_y, 0.0), a[0] * per_x
                else:
                    Z, expected = (0.0, 1 / NMI_PER_DEGREE, effect), a[1] / NMI_PER_DEGREE + effect * a[2]
                w, H = fixes.observed[i, axis] - expected - bias[axis], noise[axis] + _LEAST_VARIANCE
                treatment = fixes.treatment[i, axis]
                wild = p[WILD_LON + axis] if treatment == JUDGE else 1.0 if treatment == SKIP else 0.0
                a, P, term, F, K, trust = _update(a, P, Z, w, H, wild, WILD_SPAN[axis])
                nll += term
                if recording:
                    trace.innovation[i, axis], trace.variance[i, axis] = w, F
                    trace.noise[i, axis], trace.trust[i, axis] = H, trust
                    for k in range(3):
                        trace.loading[i, axis, k], trace.gain[i, axis, k] = Z[k], K[k]
            if recording:
                trace.segment[i], trace.memory[i] = segment, memory
                trace.movement[i, 0], trace.movement[i, 1], trace.movement[i, 2] = u, v, D
        if recording:
            for k in range(3):
                trace.state[i, k] = a[k]
            for k in range(6):
                trace.covariance[i, k] = P[k]
    return nll


@kernel
def run_filter(fixes: Fixes, outlines: Outlines, form: Form, points: Array, trace: Trace) -> Array:
    """The negative log-likelihood of each row of parameters. The trace is that of the last row."""
    nll, after, tau = np.empty(len(points)), np.zeros(len(fixes.days)), math.nan
    for row in range(len(points)):
        if form.pop_off and points[row, TAU] != tau:
            tau = points[row, TAU]
            _share_after(fixes.days, tau, after)
        nll[row] = _filter(fixes, outlines, form, points[row], after, trace)
    return nll


@kernel
def run_backwards(first: Array, trace: Trace) -> tuple[Array, Array, Array, Array]:
    """What later fixes say of each state, in the form of Durbin and Koopman (2012), which inverts no matrix.

    The smoothed state is a + P r, with covariance P - P N P, as from equations 26 and 27. A coordinate that was used
    lies u / d from what all the others predict, with variance 1 / d. Returns r, N, u and d.
    """
    count = len(first)
    r, N, u, d = np.zeros((count, 3)), np.zeros((count, 3, 3)), np.zeros((count, 2)), np.zeros((count, 2))
    NK = np.zeros(3)
    for i in range(count - 1, 0, -1):
        if first[i]:
            continue
        for j in range(3):
            r[i - 1, j] = r[i, j]
            for k in range(3):
                N[i - 1, j, k] = N[i, j, k]
        earlier_r, earlier_N = r[i - 1], N[i - 1]
        for axis in (1, 0):
            if trace.trust[i, axis] == 0:
                continue
            Z, K = trace.loading[i, axis], trace.gain[i, axis]
            d[i, axis] = 1 / trace.variance[i, axis]
            u[i, axis] = trace.innovation[i, axis] * d[i, axis]
            for j in range(3):
                NK[j] = earlier_N[j, 0] * K[0] + earlier_N[j, 1] * K[1] + earlier_N[j, 2] * K[2]
                u[i, axis] -= K[j] * earlier_r[j]
                d[i, axis] += K[j] * NK[j]
            for j in range(3):
                earlier_r[j] += Z[j] * u[i, axis]
                for k in range(3):
                    earlier_N[j, k] += Z[j] * Z[k] * d[i, axis] - Z[j] * NK[k] - NK[j] * Z[k]
        earlier_r[2] *= trace.memory[i]
        for j in range(3):
            earlier_N[j, 2] *= trace.memory[i]
            earlier_N[2, j] *= trace.memory[i]
    return r, N, u, d

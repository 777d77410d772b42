"""Tracks and a choice of model, as a likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from livetrack.errors import InputError
from livetrack.kalman.parameters import Parameter, customise, declare
from livetrack.kalman.recursions import (
    JUDGE,
    LOOK_UP,
    MODELS,
    MOVEMENT,
    NMI_PER_DEGREE,
    SKIP,
    UNRECORDED,
    USE,
    YEAR_DAYS,
    Fixes,
    Form,
    Outlines,
    Trace,
    empty_trace,
    run_filter,
)
from livetrack.kalman.regions import ELSEWHERE, Region, outlines_of
from livetrack.kalman.tracks import LightTrack, continuous_lon
from livetrack.kernels.arrays import Array
from livetrack.times import DAY, format_time, to_datetime

METRES_PER_DEGREE = 1852 * NMI_PER_DEGREE
MAX_DAILY_FIXES = 1000
_MEDIAN_FIXES = 7  # in the running median that keeps wild longitudes from moving the origin
_POP_OFF_MARGIN = 5  # fixes at each end of a track among which the tag cannot come off


@dataclass(frozen=True)
class Model:
    fixes: Fixes
    outlines: Outlines
    form: Form
    parameters: list[Parameter]

    @property
    def starts(self) -> Array:
        return np.array([one.start for one in self.parameters], float)

    @property
    def segment_names(self) -> list[str]:
        movement = self.parameters[MOVEMENT : MOVEMENT + 3 * self.form.segments : 3]
        return [one.name.partition(".")[2] for one in movement]

    @property
    def free(self) -> Array:
        return np.array([not one.held for one in self.parameters])

    def nll(self, points: Array) -> Array:
        """The negative log-likelihood of each row of parameters."""
        return run_filter(self.fixes, self.outlines, self.form, points, UNRECORDED)

    def trace(self, values: Array) -> Trace:
        trace = empty_trace(len(self.fixes.days))
        run_filter(self.fixes, self.outlines, self.form, values[None], trace)
        return trace

    def customised(
        self, start: Mapping[str, float], hold: Mapping[str, float], bounds: Mapping[str, tuple[float, float]]
    ) -> Self:
        return replace(self, parameters=customise(self.parameters, start, hold, bounds))

    def with_fixes(self, **columns: Array) -> Self:
        return replace(self, fixes=self.fixes._replace(**columns))

    def with_segments_at(self, values: Array) -> Self:
        """With each step kept in the region where these parameters put it, which makes the likelihood smooth."""
        return self.with_fixes(segment=self.trace(values).segment.astype(np.int64))


def build_model(
    tracks: Sequence[LightTrack], name: str, regions: list[Region], *, free_last: bool, robust: bool, pop_off: bool
) -> Model:
    earliest = min(track.time[0] for track in tracks)
    parts = [_fixes_of(track, name, earliest, free_last or track.free_last, robust) for track in tracks]
    fixes = Fixes(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    segments = ["before", "after"] if pop_off else [""]
    if regions:
        segments = [*(region.name for region in regions), ELSEWHERE]
        fixes.segment[:] = LOOK_UP
    light = np.isnan(fixes.known_sd)[:, None] & (fixes.treatment != SKIP)
    deviations = int(light[:, 1].sum()) if name == "2003-daily" else 0
    if deviations > MAX_DAILY_FIXES:
        raise InputError(f"2003-daily has a parameter for every fix, and takes at most {MAX_DAILY_FIXES:,} of them")
    tau = _pop_off_range(fixes.days) if pop_off else None
    parameters = declare(name, segments, light=bool(light.any()), robust=robust, tau=tau, deviations=deviations)
    return Model(fixes, outlines_of(regions), Form(MODELS.index(name), len(segments), pop_off), parameters)


def _pop_off_range(days: Array) -> tuple[float, float]:
    inner = days[_POP_OFF_MARGIN:-_POP_OFF_MARGIN]
    if len(inner) < 2 or inner[0] == inner[-1]:
        raise InputError(f"the pop-off model needs at least {2 * _POP_OFF_MARGIN + 2} fixes at different times")
    return float(inner[0]), float(inner[-1])


def _fixes_of(track: LightTrack, model: str, earliest: float, free_last: bool, robust: bool) -> Fixes:
    lon = continuous_lon(track)
    present = lon[~np.isnan(lon)]
    if robust:
        present = median_filter(present, _MEDIAN_FIXES, mode="mirror")
    origin = (present.min() + present.max()) / 2
    observed = np.c_[lon - origin, track.lat]
    known_sd = track.sd_m / METRES_PER_DEGREE
    known_sd[0] = 0
    if not free_last and np.isnan(known_sd[-1]):
        if np.isnan(observed[-1]).any():
            raise InputError(
                f"track {track.name}: the last fix, at {format_time(track.time[-1])}, lacks a coordinate and so "
                "cannot be a known end; use --free-last"
            )
        known_sd[-1] = 0
    exact = np.flatnonzero(known_sd == 0)
    if (clash := np.diff(track.time[exact]) == 0).any():
        raise InputError(
            f"track {track.name}: it has two exact fixes at {format_time(track.time[exact[1:]][clash][0])}"
        )
    first = np.arange(len(track)) == 0
    trusted = known_sd == 0
    trusted[-1] = not np.isnan(known_sd[-1])
    treatment = np.where(robust & ~trusted, JUDGE, USE)[:, None].repeat(2, axis=1)
    treatment[np.isnan(observed) | first[:, None]] = SKIP
    angle = _season_angle(track.time, earliest, alternating=model == "2006")
    return Fixes(
        first=first,
        days=(track.time - track.time[0]) / DAY,
        origin=np.full(len(track), origin),
        observed=np.nan_to_num(observed),
        known_sd=known_sd,
        season=np.c_[np.cos(angle), np.sin(angle)],
        treatment=treatment.astype(np.int64),
        segment=np.zeros(len(track), np.int64),
    )


def _last_solstice(seconds: float) -> datetime:
    time = to_datetime(seconds)
    solstices = (datetime(year, month, 21, tzinfo=UTC) for year in (time.year - 1, time.year) for month in (6, 12))
    return max(solstice for solstice in solstices if solstice <= time)


def _season_angle(time: Array, earliest: float, *, alternating: bool) -> Array:
    """2 pi J / 365.25. The cosine is even, so negating the angle subtracts b0 where it would be added."""
    solstice = _last_solstice(time[0])
    days = (time - solstice.timestamp()) / DAY + 1
    angle = 2 * np.pi * days / YEAR_DAYS
    if not alternating:
        return angle
    # A shared b0 must move a given equinox the same way in every track, whichever solstice the track counts from.
    opposite = solstice.month != _last_solstice(earliest).month
    return np.where((days % YEAR_DAYS < YEAR_DAYS / 2) != opposite, -angle, angle)

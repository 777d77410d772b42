"""Smoothed rows: those whose lag has passed, or all that are left at the end of a track."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence

from livetrack.tracking.estimates import Sample, between, draw_sample
from livetrack.tracking.filter import ParticleFilter
from livetrack.tracking.smoothing import Smoothed

# A row that waits for detections is issued anyway after once to twice this, or a dead fish would hold memory for ever.
LONGEST_WAIT_STEPS = 7 * 288


def smoothed_samples(
    pf: ParticleFilter, frames: Iterable[Smoothed], times: Sequence[int]
) -> Iterator[tuple[int, Sample]]:
    """A sample at each of these times when the fish was in the study area, newest first."""
    step_s, wanted = pf.schedule.step_s, list(times)
    later: tuple[int, Sample] | None = None
    for frame, weights, _, most_ess in frames:
        while wanted and wanted[-1] >= (frame.step + 1) * step_s:
            wanted.pop()  # the fish was gone, and no frames were kept
        if not wanted:
            return
        if wanted[-1] <= (frame.step - 1) * step_s or (sample := draw_sample(pf.backend, frame.cloud, weights)) is None:
            continue
        sample = sample._replace(ess=min(sample.ess, most_ess))
        while wanted and wanted[-1] >= frame.step * step_s:
            time, found = wanted.pop(), sample
            if time > frame.step * step_s and later and later[0] == frame.step + 1:
                found = between(sample, later[1], pf.schedule.fraction(time, later[0]), pf.movement.world)
            if not found.gone:
                yield time, found
        later = frame.step, sample


def last_heard(heard: Sequence[float], time: float) -> float | None:
    place = bisect_right(heard, time)
    return heard[place - 1] if place else None


def due_until(lag: float | int, step: int, step_s: int, sighted_steps: Sequence[int]) -> float:
    """The latest time whose row is due. An int is a number of steps with detections, and a float is seconds."""
    if isinstance(lag, float) or lag == 0:
        return step * step_s - lag
    waited_out = (step // LONGEST_WAIT_STEPS - 1) * LONGEST_WAIT_STEPS * step_s
    return max(sighted_steps[-lag] * step_s - 0.001, waited_out) if len(sighted_steps) >= lag else waited_out

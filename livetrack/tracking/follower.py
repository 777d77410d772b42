"""Following one fish step by step. Every command and the service drive this same code."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from livetrack.kernels.arrays import FATE_DEAD
from livetrack.kernels.streams import fish_key
from livetrack.models.hoyheim import Hoyheim
from livetrack.models.observation import Target
from livetrack.study.fish import Fish
from livetrack.tracking.conditioning import Conditioning
from livetrack.tracking.estimates import Estimate, Sample, draw_sample, estimate
from livetrack.tracking.evidence import Evidence, Sighting
from livetrack.tracking.filter import CHECK_EVERY, Belief, ParticleFilter
from livetrack.tracking.history import Frame, History, Shelf
from livetrack.tracking.lagging import due_until, last_heard, smoothed_samples
from livetrack.tracking.listening import FOREVER, Listening
from livetrack.tracking.log import Log
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import LEFT, PRESUMED_DEAD, RESTARTED, SUSPECT, ZONE_ENTERED, Event, Outputs, Verdict
from livetrack.tracking.schedule import Rows, Schedule
from livetrack.tracking.screening import Anchor, Ruling, Screen, Standing
from livetrack.tracking.smoothing import Smoothed, backward

_STEPS_READ_AT_ONCE = 2000
_PRESUMED_DEAD, _ALIVE_AGAIN = 0.95, 0.5


class Plan(NamedTuple):
    """Which rows a run wants."""

    rows: Rows
    live: bool = True
    whole: bool = False  # keep every frame, for smoothing the whole track
    shelf: Shelf = Shelf()


@dataclass
class Progress:
    """All that is known about a fish up to `step`. It depends only on the study and the set of records."""

    step: int
    belief: Belief  # it stays behind while the fish is gone
    standing: Standing
    history: History
    next_live: float
    next_lagged: float
    heard: tuple[float, ...] = ()  # times of believed detections, as far back as a pending row needs
    sighted_steps: tuple[int, ...] = ()  # as many as the lag counts
    zone: str | None = None
    fate: str | None = None  # the last of PRESUMED_DEAD and LEFT to be announced, while it holds

    def copy(self) -> "Progress":
        return replace(self, history=self.history.copy())


class Follower:
    """It holds no state of its own: it moves a `Progress` forward, given the records as they stand."""

    def __init__(self, models: Models, fish: Fish, log: Log, listening: Listening, plan: Plan) -> None:
        self._study, self._fish, self._plan, self._step_s = models.study, fish, plan, models.step_s
        settings = self._study.settings
        self._evidence = Evidence(models, fish, log, listening)
        self._schedule = Schedule(self._step_s, plan.rows, fish.released, fish.ends)
        key = fish_key(settings.filter.seed, fish.id)
        self.filter = ParticleFilter(
            models.backend, models.movement(fish), self._evidence, settings.filter, key, self._schedule
        )
        self._screen = (
            Conditioning(self.filter, self.filter.movement, list(self._study.sites.values()), listening)
            if isinstance(self.filter.movement, Hoyheim)
            else Screen(self.filter, settings.detection.false_per_day, fish.ping_interval_s)
        )
        self._lag = math.inf if plan.whole else settings.filter.lag_value

    def begin(self, outputs: Outputs) -> Progress:
        pf, fish = self.filter, self._fish
        step, (x, y) = math.floor(fish.released / self._step_s), self._study.releases[fish.id]
        sd_m = pf.movement.parameters.release_sd_m
        belief = pf.start(step, x, y, sd_m)
        history = History(pf.backend, self._plan.shelf, step if self._plan.rows else FOREVER)
        if self._plan.rows:
            history.add(Frame(step, pf.pack(belief)))
        first_row = self._schedule.row_at_or_after(fish.released)
        standing = Standing(Anchor(belief, Sighting(step, Target(x, y, sd_m, 4 * sd_m)), 0.0))
        progress = Progress(step, belief, standing, history, first_row if self._plan.live else math.inf, first_row)
        self._issue(progress, fish.ends, outputs)
        return progress

    def advance(self, progress: Progress, last: int, outputs: Outputs, end: float = math.inf) -> None:
        """Take the steps up to `last`. Records and rows after the time `end` are left out."""
        while progress.step < last:
            stop = min(last, progress.step + _STEPS_READ_AT_ONCE)
            for candidates in self._evidence.sightings(progress.step + 1, stop, end):
                self._run_quiet(progress, candidates[0].step - 1, end, outputs)
                self._issue_within_step(progress, end, outputs)
                self._take(progress, candidates, outputs)
                self._issue(progress, end, outputs)
            self._run_quiet(progress, stop, end, outputs)

    def finish(self, progress: Progress, end: float, outputs: Outputs) -> None:
        """Issue the lagged rows that the end of the track leaves waiting, as from the step after its last."""
        progress.step += 1
        self._issue_lagged(progress, end, outputs)

    def peek(self, progress: Progress, time: float) -> tuple[Belief, float | None]:
        """The belief at a time within the next step, given its detections so far, and when the fish was last heard."""
        seconds, belief = time - progress.step * self._step_s, progress.belief
        heard = progress.heard[-1] if progress.heard else None
        if seconds <= 0:
            return belief, heard
        for candidates in self._evidence.sightings(progress.step + 1, progress.step + 1, time):
            ruling = self._screen.judge(belief, progress.standing, candidates, seconds, None)
            if ruling.attempt:
                pings = ruling.standing.anchor.sighting.pings
                return ruling.attempt.update.belief, pings[-1].time if pings else heard
        return (belief if belief.gone else self.filter.drift(belief, seconds)), heard

    def sample(self, belief: Belief) -> Sample | None:
        found = draw_sample(self.filter.backend, self.filter.pack(belief), self.filter.weights(belief))
        return found and found._replace(ess=min(found.ess, belief.ess))

    def estimate(self, sample: Sample, time: float, heard: float | None) -> Estimate:
        return estimate(sample, self._study.world, self._fish.id, time, heard)

    def smoothed(self, progress: Progress) -> Iterator[Smoothed]:
        return backward(self.filter, progress.belief, progress.history)

    def _run_quiet(self, progress: Progress, last: int, end: float, outputs: Outputs) -> None:
        while progress.step < last:
            self._issue_within_step(progress, end, outputs)
            # Fates change, and long waits run out, at checks. Stopping at each gives every caller the same outputs.
            stop = min(
                last, (progress.step // CHECK_EVERY + 1) * CHECK_EVERY, min(progress.next_live, FOREVER) // self._step_s
            )
            if isinstance(self._lag, float) and progress.next_lagged + self._lag < math.inf:
                stop = min(stop, math.ceil((progress.next_lagged + self._lag) / self._step_s))
            progress.step = max(int(stop), progress.step + 1)
            if not progress.belief.gone:
                progress.belief = self.filter.run_quiet(progress.belief, progress.step, progress.history)
            self._issue(progress, end, outputs)

    def _take(self, progress: Progress, candidates: list[Sighting], outputs: Outputs) -> None:
        ruling = self._screen.judge(progress.belief, progress.standing, candidates, self._step_s, progress.history)
        progress.step, progress.standing = candidates[0].step, ruling.standing
        if (attempt := ruling.attempt) is None:
            if not progress.belief.gone:
                progress.belief = self.filter.run_quiet(progress.belief, progress.step, progress.history)
        else:
            progress.belief = attempt.update.belief
            progress.history.join(attempt.after, attempt.history or progress.history.branch())
            if not isinstance(self._lag, float):
                progress.sighted_steps = (*progress.sighted_steps, progress.step)[-max(self._lag, 1) :]
        self._note(progress, ruling, outputs)

    def _note(self, progress: Progress, ruling: Ruling, outputs: Outputs) -> None:
        """Record a ruling's verdicts and events, and when the fish was heard."""
        step, sighting = progress.step, ruling.standing.anchor.sighting

        def announce(time: float, kind: str, detail: str) -> None:
            outputs.events.append((step, Event(time, self._fish.id, kind, detail)))

        believed = list(sighting.pings) if ruling.attempt else []
        for other, reason in ruling.verdicts:
            outputs.verdicts += [(step, Verdict(*ping.key, reason)) for ping in other.pings]
            if reason:
                announce(other.pings[0].time, SUSPECT, other.pings[0].receiver)
                progress.heard = tuple(
                    time for time in progress.heard if time not in {ping.time for ping in other.pings}
                )
            else:
                believed += other.pings
        if self._plan.rows:
            progress.heard = tuple(sorted((*progress.heard, *(ping.time for ping in believed))))
        outputs.recoveries += ruling.recovered
        if ruling.restarted:
            announce(step * self._step_s, RESTARTED, "no swim from its last position explains where it turned up")
        if ruling.attempt and sighting.pings:
            ping = sighting.pings[-1]
            deployment = self._study.locate(ping.receiver, ping.logged)[0]
            if deployment and deployment.zone and deployment.zone != progress.zone:
                progress.zone = deployment.zone
                announce(sighting.pings[0].time, ZONE_ENTERED, deployment.zone)

    def _issue_within_step(self, progress: Progress, end: float, outputs: Outputs) -> None:
        """Live rows that fall inside the next step, when rows are not on the grid of steps."""
        while progress.next_live < (progress.step + 1) * self._step_s:
            self._issue_live(progress, progress.step + 1, end, outputs)

    def _issue(self, progress: Progress, end: float, outputs: Outputs) -> None:
        if progress.next_live == progress.step * self._step_s:
            self._issue_live(progress, progress.step, end, outputs)
        self._issue_lagged(
            progress, min(due_until(self._lag, progress.step, self._step_s, progress.sighted_steps), end), outputs
        )
        belief = progress.belief
        dead = belief.fates[FATE_DEAD] >= (_ALIVE_AGAIN if progress.fate == PRESUMED_DEAD else _PRESUMED_DEAD)
        fate = LEFT if belief.gone else PRESUMED_DEAD if dead else None
        if fate and fate != progress.fate:
            outputs.events.append((progress.step, Event(belief.step * self._step_s, self._fish.id, fate)))
        progress.fate = fate

    def _issue_live(self, progress: Progress, step: int, end: float, outputs: Outputs) -> None:
        time = progress.next_live
        progress.next_live = self._schedule.row_at_or_after(time + 1)
        if time <= end:
            belief, heard = self.peek(progress, time)
            if not belief.gone and (sample := self.sample(belief)):
                outputs.live.append((step, self.estimate(sample, time, heard)))

    def _issue_lagged(self, progress: Progress, until: float, outputs: Outputs) -> None:
        if progress.next_lagged > until:
            return
        times = self._schedule.rows_between(progress.next_lagged, until)
        samples = smoothed_samples(self.filter, self.smoothed(progress), times)
        rows = [
            (progress.step, self.estimate(sample, time, last_heard(progress.heard, time))) for time, sample in samples
        ]
        outputs.lagged += reversed(rows)
        progress.next_lagged = self._schedule.row_at_or_after(times[-1] + 1)
        progress.history.forget_before(int(min(progress.next_lagged / self._step_s, FOREVER)))
        # Two earlier times stay, in case the later one is a lone detection that gets overturned.
        earlier = sum(time <= progress.next_lagged for time in progress.heard)
        progress.heard = progress.heard[max(earlier - 2, 0) :]

"""All of a study's fish, kept up to date with records that arrive in any order.

A record for a step that is already taken marks its fish stale from there. The fish then goes back to a
checkpoint and takes the steps again, and ends where it would have if the record had been on time.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from livetrack.kernels.backend import Backend
from livetrack.study.fish import Fish
from livetrack.tracking.basis import Basis
from livetrack.tracking.carried import carried
from livetrack.tracking.follower import Follower, Plan, Progress
from livetrack.tracking.listening import FOREVER, Gaps, Listening
from livetrack.tracking.log import Log
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import Outputs

_USUAL_LATENESS = 2  # steps
_AWAITED = 144  # steps; a receiver that is further behind is served from stored checkpoints when it returns

# The newest stored progress of a fish from before a step, given the digest that it must have at its own step.
Restore = Callable[[str, int, Callable[[int], str]], Progress | None]


@dataclass
class Lane:
    """One fish. Only one thread at a time may advance it."""

    fish: Fish
    head: Progress | None = None
    recent: list[Progress] = field(default_factory=list)  # at most two checkpoints, oldest first
    stale_from: int = FOREVER  # the first step that its own new records bear on
    silence_from: int = FOREVER  # and likewise for new silence, which an answer to a detection need not wait for
    newest_ping: float = -math.inf
    finished: bool = False
    backend: Backend | None = None  # that holds its clouds

    @property
    def undone_from(self) -> int:
        return min(self.stale_from, self.silence_from)


class Advance(NamedTuple):
    outputs: Outputs
    follower: Follower
    listening: Listening
    done: bool  # whether the fish got as far as it was asked to


class Shoal:
    def __init__(
        self,
        models: Models,
        log: Log,
        plan: Plan,
        reported: Mapping[str, float],
        *,
        assume_listening: bool,
        gaps: Gaps | None = None,
        fish: Sequence[str] | None = None,
        end: float = math.inf,
        restore: Restore = lambda fish, before, digest: None,
    ) -> None:
        self.models, self.study, self.plan, self._log, self._restore = models, models.study, plan, log, restore
        self.end = min(end, self.study.end)
        self._otherwise = self.end if assume_listening else -math.inf
        self._gaps = gaps
        self.listening = Listening(self.study, reported, gaps, otherwise=self._otherwise)
        self.basis = Basis(models, plan)
        self.lanes = {one.id: Lane(one) for one in self.study.select(fish)}
        self._lock = threading.Lock()

    def inherit(self, earlier: "Shoal") -> None:
        """Keep the progress, from an earlier version of the study, that still holds."""
        for name, lane in self.lanes.items():
            if (old := earlier.lanes.get(name)) is None or old.head is None:
                continue
            holds = [
                progress
                for progress in (*old.recent, old.head)
                if self.basis.of(lane.fish, progress.step, self.listening)
                == earlier.basis.of(old.fish, progress.step, earlier.listening)
            ]
            lane.backend, lane.newest_ping = old.backend, old.newest_ping
            # The head is only a checkpoint here, since rows that were issued after it must be taken back.
            lane.recent, lane.stale_from = holds[:1] + holds[1:][-1:], old.undone_from

    def notice_detection(
        self, logged: float, receiver: str, tag: str, lon: float | None, lat: float | None
    ) -> Lane | None:
        """Call once the log has the record. Returns the lane of the fish that it is for."""
        placed = carried(self.study, self._log).placed([(logged, receiver, lon, lat, None)])[0]
        found = self.study.attribute(logged, receiver, tag, *placed[2:4])
        return None if isinstance(found, str) else self._notice_ping(found[0], found[2])

    def notice_measurement(self, time: float, tag: str, is_fix: bool) -> Lane | None:
        """Call once the log has the record. Returns the lane of the fish that it is for."""
        fish = self._carrier(tag, time)
        if fish is None or (lane := self.lanes.get(fish.id)) is None or time > self.end_of(lane):
            return None
        with self._lock:
            lane.stale_from = min(lane.stale_from, self.models.first_step_reading(time))
            lane.newest_ping = max(lane.newest_ping, time) if is_fix else lane.newest_ping
        return lane

    def notice_positions(self, positions: Iterable[tuple[float, str]]) -> list[Lane]:
        """Call once the log has them, with their times and receivers. Returns the lanes whose detections they place."""
        tracks, times = carried(self.study, self._log), defaultdict(list)
        for time, receiver in positions:
            times[receiver].append(time)
        lanes = []
        for receiver, own in times.items():
            tracks.notice(own)
            with self._lock:
                self._mark_all(math.ceil(min(own) / self.models.step_s))
            # The first may move detections of an earlier step, and the last some that wait for an answer.
            moved = {heard for time in {min(own), max(own)} for heard in tracks.moved_by(receiver, time)}
            lanes += [lane for time, tag in moved if (lane := self._notice_ping(self._carrier(tag, time), time))]
        return lanes

    def notice_reports(self, reported: Mapping[str, float], gaps: Gaps | None = None) -> None:
        """Without `gaps`, they stay as they were."""
        self._gaps = self._gaps if gaps is None else gaps
        listening = Listening(self.study, reported, self._gaps, otherwise=self._otherwise)
        with self._lock:
            if (step := listening.first_difference(self.listening)) < FOREVER:
                self.listening = listening
                self._mark_all(step)

    def follower(self, fish: Fish, listening: Listening | None = None) -> Follower:
        return Follower(self.models, fish, self._log, listening or self.listening, self.plan)

    def end_of(self, lane: Lane) -> float:
        return min(self.end, lane.fish.ends)

    def steps_behind(self, lane: Lane, time: float) -> float:
        """The steps that a fish has to take, or take again, to reach a time. It is up to date at -1."""
        if lane.fish.released > min(time, self.end):
            return -1
        if lane.head is None:
            return math.inf
        behind = self._last_step(lane, time) - min(lane.head.step, lane.undone_from - 1)
        unfinished = time >= self.end_of(lane) and not lane.finished
        return max(behind, 0) if behind > 0 or unfinished or lane.undone_from <= lane.head.step else -1

    def is_current_but_for_silence(self, lane: Lane, time: float) -> bool:
        """Whether a fish's head can be built on as it is, for a provisional estimate at a time."""
        return (
            lane.head is not None
            and lane.head.step == self._last_step(lane, time) < lane.stale_from
            and time < self.end_of(lane)
            and lane.backend is self.models.backend
        )

    def advance(self, lane: Lane, time: float, max_steps: int = FOREVER) -> Advance:
        """Bring a fish, which has been released, up to a time. If this raises, the lane starts afresh next time."""
        return self.models.surviving(lambda: self._advance(lane, time, max_steps))

    def _advance(self, lane: Lane, time: float, max_steps: int) -> Advance:
        with self._lock:
            stale_from, listening = lane.undone_from, self.listening
            lane.stale_from = lane.silence_from = FOREVER
        follower, outputs = self.follower(lane.fish, listening), Outputs(lane.fish.id)
        if lane.backend and lane.backend.name != follower.filter.backend.name:
            self.forget(lane)
        lane.backend = follower.filter.backend
        try:
            if lane.head is None or stale_from <= lane.head.step:
                lane.head, lane.finished = self._rewind(lane, stale_from, follower, listening, outputs), False
            head, end, wanted = lane.head, self.end_of(lane), self._last_step(lane, time)
            last = min(wanted, head.step + max_steps)
            settled = min(last - _USUAL_LATENESS, listening.first_awaited(last - _AWAITED) - 1)
            if last > head.step:
                follower.advance(head, settled, outputs, end)
                self._keep(lane, head.copy(), settled)
                follower.advance(head, last, outputs, end)
            if last == wanted and time >= end and not lane.finished:
                # Finishing uses up the history, which the head must keep in case the study's end is put off.
                follower.finish(head.copy(), end, outputs)
                lane.finished = True
        except BaseException:
            self.forget(lane)
            raise
        return Advance(outputs, follower, listening, last == wanted)

    def forget(self, lane: Lane) -> None:
        lane.head, lane.recent, lane.finished = None, [], False

    def _carrier(self, tag: str, time: float) -> Fish | None:
        return next((one for one in reversed(self.study.carriers(tag)) if one.released <= time), None)

    def _notice_ping(self, fish: Fish | None, time: float) -> Lane | None:
        if fish is None or (lane := self.lanes.get(fish.id)) is None or time > self.end:
            return None
        with self._lock:
            lane.stale_from = min(lane.stale_from, math.ceil(time / self.models.step_s))
            lane.newest_ping = max(lane.newest_ping, time)
        return lane

    def _last_step(self, lane: Lane, time: float) -> int:
        end, step_s = self.end_of(lane), self.models.step_s
        return math.ceil(end / step_s) if time >= end else math.floor(time / step_s)

    def _mark_all(self, step: int) -> None:
        for lane in self.lanes.values():
            lane.silence_from = min(lane.silence_from, step)

    def _rewind(self, lane: Lane, before: int, follower: Follower, listening: Listening, outputs: Outputs) -> Progress:
        lane.recent = [progress for progress in lane.recent if progress.step < before]
        if lane.recent:
            progress = lane.recent[-1].copy()
        else:
            stored = self._restore(lane.fish.id, before, lambda step: self.basis.of(lane.fish, step, listening))
            if stored is None:
                outputs.rewound_to = -FOREVER
                return follower.begin(outputs)
            progress = stored
        outputs.rewound_to = progress.step
        return progress

    def _keep(self, lane: Lane, progress: Progress, settled: int) -> None:
        """Hold the newest checkpoint that no usual delay can undo, and the one that will take its place."""
        known = [one for one in lane.recent if one.step < progress.step] + [progress]
        safe = sum(one.step <= settled for one in known)
        lane.recent = known[max(safe - 1, 0) : safe + 1]

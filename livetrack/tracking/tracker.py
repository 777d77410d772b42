"""The live tracker, as a Python object."""

from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from datetime import datetime

from livetrack.errors import InputError
from livetrack.formats.messages import checked
from livetrack.kernels.choosing import choose_backend
from livetrack.records import Detection, Heartbeat, Measurement, Position, Record
from livetrack.study.study import Study
from livetrack.times import parse_interval, to_seconds
from livetrack.tracking.estimates import Estimate
from livetrack.tracking.follower import Plan
from livetrack.tracking.log import MemoryLog
from livetrack.tracking.models import Models
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.shoal import Advance, Lane, Shoal
from livetrack.tracking.workers import default_workers


class Tracker:
    """Takes records in any order, and gives the estimates that `replay` gives for the same records.

    The study's own logs are not read. A receiver's silence counts up to its last `Heartbeat`; one that
    sends none counts throughout its deployment, unless `assume_listening` is false.
    Use a tracker from one thread at a time.
    """

    def __init__(
        self,
        study: Study,
        *,
        fish: Sequence[str] | None = None,
        every: str = "1h",
        assume_listening: bool = True,
        backend: str = "auto",
        workers: int | None = None,
    ) -> None:
        self._log, self._workers = MemoryLog(), workers or default_workers()
        self._reported: dict[str, float] = {}
        models, plan = Models(study, choose_backend(backend)), Plan(parse_interval(every))
        self._shoal = Shoal(models, self._log, plan, {}, assume_listening=assume_listening, fish=fish)
        self._outputs = {name: Outputs(name) for name in self._shoal.lanes}

    def add(self, records: Iterable[Record]) -> None:
        """Take records; repeats count once. If any is invalid, it raises InputError and takes none."""
        timed = [(to_seconds(record.time), record) for record in map(checked, records)]
        heard = [
            (one.tag, (time, one.receiver, one.lon, one.lat, one.value))
            for time, one in timed
            if isinstance(one, Detection)
        ]
        placed = [(time, one.receiver, one.lon, one.lat) for time, one in timed if isinstance(one, Position)]
        measured = [(time, one) for time, one in timed if isinstance(one, Measurement)]
        self._log.add(heard, placed, [(one.tag, (time, *astuple(one)[2:])) for time, one in measured])
        for time, one in measured:
            self._shoal.notice_measurement(time, one.tag, one.lon is not None)
        for tag, (time, receiver, lon, lat, _) in heard:
            self._shoal.notice_detection(time, receiver, tag, lon, lat)
        self._shoal.notice_positions(position[:2] for position in placed)
        for time, record in timed:
            if isinstance(record, Heartbeat):
                self._reported[record.receiver] = max(time, self._reported.get(record.receiver, time))
        self._shoal.notice_reports(self._reported)

    def advance(self, time: datetime) -> list[Estimate]:
        """Bring every fish up to a time. Returns the live rows that are new, or revised by late records."""
        seconds = to_seconds(time)
        behind = [lane for lane in self._shoal.lanes.values() if self._shoal.steps_behind(lane, seconds) >= 0]
        with ThreadPoolExecutor(self._workers) as pool:
            return [
                row
                for done in pool.map(lambda lane: self._advance(lane, seconds), behind)
                for _, row in done.outputs.live
            ]

    def estimate(self, fish: str, time: datetime) -> Estimate | None:
        """Where a fish is at a time, given the records up to then.

        None before its release, after its track ends, or once it has all but certainly left.
        Asking about a time earlier than the last one takes the fish's steps again.
        """
        lane, seconds = self._lane(fish), to_seconds(time)
        if not lane.fish.released <= seconds <= self._shoal.end_of(lane):
            return None
        step = int(seconds // self._shoal.models.step_s)
        lane.stale_from = min(lane.stale_from, step + 1)
        follower = self._advance(lane, max(step * self._shoal.models.step_s, lane.fish.released)).follower
        belief, heard = follower.peek(lane.head, seconds)  # type: ignore[arg-type]
        sample = None if belief.gone else follower.sample(belief)
        return sample and follower.estimate(sample, seconds, heard)

    def track(self, fish: str, *, lagged: bool = False) -> list[Estimate]:
        """A fish's rows so far: from what was known at each time, or from that and the lag after it."""
        outputs = self._outputs[self._lane(fish).fish.id]
        return [row for _, row in (outputs.lagged if lagged else outputs.live)]

    def _lane(self, fish: str) -> Lane:
        if (lane := self._shoal.lanes.get(self._shoal.study.select([fish])[0].id)) is None:
            raise InputError(f"this tracker does not follow fish {fish!r}")
        return lane

    def _advance(self, lane: Lane, seconds: float) -> Advance:
        done = self._shoal.advance(lane, seconds)
        self._outputs[lane.fish.id].extend(done.outputs)
        return done

"""Which fish is advanced next. The filtering itself runs on worker threads, off the event loop."""

import asyncio
import logging
import math
import sqlite3
import time
from collections.abc import AsyncIterator, Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from copy import copy
from itertools import chain, islice, takewhile

from livetrack.errors import InputError
from livetrack.tracking import checkpoints
from livetrack.tracking.follower import Progress
from livetrack.tracking.listening import Listening
from livetrack.tracking.outputs import RESTARTED, Outputs
from livetrack.tracking.shoal import Advance, Lane, Shoal
from livetrack_services.bulletins import Bulletin, make_bulletin
from livetrack_services.cache import CHECKPOINT_STEPS, Cache, Checkpoint
from livetrack_services.clock import Clock
from livetrack_services.journal import Batch, Mark
from livetrack_services.metrics import Metrics
from livetrack_services.outbox import Outbox

logger = logging.getLogger(__name__)

# One turn on a worker is short, so that a fish with a long way to catch up does not hold up a fresh detection.
_PARTICLE_STEPS_IN_A_TURN = 3_000_000
# A shorter one is mostly Python. Two of those at once fight for the interpreter, and take longer than in turn.
_PARTICLE_STEPS_WORTH_A_THREAD = 100_000
_SHORT_TURNS_AT_ONCE = 8
_RETRY_S = 10.0
_LOOK_S = 0.2

Turn = Callable[[], tuple[Advance, Bulletin | None]]


def _take_all(turns: list[Turn]) -> list[tuple[Advance, Bulletin | None] | Exception]:
    outcomes: list[tuple[Advance, Bulletin | None] | Exception] = []
    for turn in turns:
        try:
            outcomes.append(turn())
        except Exception as error:
            outcomes.append(error)
    return outcomes


class Scheduler:
    """Fish that were just heard go first. The rest are swept when a step closes or late silence comes in."""

    def __init__(
        self, shoal: Shoal, mark: Mark, clock: Clock, cache: Cache, outbox: Outbox, metrics: Metrics, workers: int
    ) -> None:
        self.shoal, self._mark, self._clock, self._cache = shoal, mark, clock, cache
        self._outbox, self._metrics, self._workers = outbox, metrics, workers
        self._pool = ThreadPoolExecutor(workers, "filter")
        self._short_pool = ThreadPoolExecutor(1, "short turns")  # always the same thread, whose caches stay warm
        self._heard: dict[str, float] = {}  # by fish, when its oldest unanswered detection arrived
        self._routine: dict[str, None] = {}
        self._running: dict[str, bool] = {}  # by fish, whether its turn is a short one
        self.failed: dict[str, tuple[float, str]] = {}  # by fish, when to try again and why
        self.storage_error: str | None = None
        self._wake, self._paused, self._damaged = asyncio.Event(), False, False

    def __len__(self) -> int:
        return len(self._heard.keys() | self._routine.keys() | self._running.keys())

    @property
    def up_to_date(self) -> bool:
        return not self and not self._behind()

    def notice(self, fresh: Batch, mark: Mark, reported: dict[str, float], arrived: float) -> None:
        for row in fresh.detections:
            if lane := self.shoal.notice_detection(row.time, row.receiver, row.tag, row.lon, row.lat):
                self._heard.setdefault(lane.fish.id, arrived)
            else:
                self._metrics.unattributed.inc()
        for sample in fresh.measurements:
            if (lane := self.shoal.notice_measurement(sample.time, sample.tag, sample.lon is not None)) is None:
                self._metrics.unattributed.inc()
            elif sample.lon is not None:
                self._heard.setdefault(lane.fish.id, arrived)
        for lane in self.shoal.notice_positions((row.time, row.receiver) for row in fresh.positions if row.receiver):
            self._heard.setdefault(lane.fish.id, arrived)
        if fresh.heartbeats:
            self.shoal.notice_reports(reported)
        self._mark = mark
        self._wake.set()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for number in range(self._workers):
                tasks.create_task(self._work(), name=f"worker {number}")
            await self._sweep()

    @asynccontextmanager
    async def paused(self) -> AsyncIterator[None]:
        """No fish is being advanced while this is held."""
        while self._paused:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        self._paused = True
        try:
            while self._running:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
            yield
        finally:
            self._paused = False
            self._wake.set()

    async def heads(self, shoal: Shoal, names: Iterable[str], seconds: float) -> dict[str, Progress | None]:
        """Each fish's progress, as copies to read. One that has work waiting gets up to so long to catch up."""
        heads: dict[str, Progress | None] = dict.fromkeys(names)
        waiting, deadline = set(heads), time.monotonic() + seconds
        while True:
            for fish in waiting - self._running.keys():
                lane = shoal.lanes[fish]
                heads[fish] = copy(lane.head)
                if fish not in self._heard and shoal.steps_behind(lane, self._time_for(lane)) < 0:
                    waiting.remove(fish)
            if not waiting or time.monotonic() > deadline:
                return heads
            await asyncio.sleep(0.03)

    def adopt(self, shoal: Shoal) -> None:
        """Go on under a new version of the study. Call it while paused."""
        shoal.inherit(self.shoal)
        for fish in self.shoal.lanes.keys() - shoal.lanes.keys():
            self._outbox.withdraw(fish)
        self._heard = {fish: arrived for fish, arrived in self._heard.items() if fish in shoal.lanes}
        self.shoal, self._routine, self.failed = shoal, {}, {}

    def close(self, seconds: float) -> None:
        """Once `run` has ended: checkpoint as many fish as there is time for, so that the next start is quick."""
        self._pool.shutdown()
        self._short_pool.shutdown()
        deadline = time.monotonic() + seconds
        with suppress(OSError, sqlite3.Error):
            for lane in self.shoal.lanes.values():
                if time.monotonic() >= deadline:
                    return
                usable = [one for one in lane.recent if one.step < lane.undone_from]
                if usable and usable[0].step > self._cache.last_checkpoint(lane.fish.id):
                    checkpoint = self._checkpoint(lane, usable[0], self.shoal.listening, self._mark)
                    self._cache.write(Outputs(lane.fish.id), checkpoint)

    def _time_for(self, lane: Lane) -> float:
        # A receiver's clock may run a little ahead, and its detection must still be answered at once.
        return max(self._clock.now(), lane.newest_ping)

    def _behind(self) -> list[str]:
        return [
            fish for fish, lane in self.shoal.lanes.items() if self.shoal.steps_behind(lane, self._time_for(lane)) >= 0
        ]

    async def _sweep(self) -> None:
        swept_step, rest_until = math.nan, 0.0
        while True:
            if self._damaged:
                await self._rebuild_cache()
            step = max(self._clock.now(), 0) // self.shoal.models.step_s
            if not self._paused and (step != swept_step or time.monotonic() >= rest_until):
                started, swept_step = time.monotonic(), step
                self._routine |= dict.fromkeys(
                    fish for fish in self._behind() if self.failed.get(fish, (0,))[0] <= started
                )
                self._wake.set()
                await asyncio.sleep(0.01)
                while self._routine and time.monotonic() < started + 5:  # noqa: ASYNC110
                    await asyncio.sleep(0.01)
                # Every heartbeat makes every fish a little stale; sweeps for that alone get a third of the time.
                rest_until = time.monotonic() + 2 * (time.monotonic() - started)
            await asyncio.sleep(_LOOK_S)

    async def _rebuild_cache(self) -> None:
        async with self.paused():
            logger.warning("the cache is damaged; the tracks will be made again from the journal")
            with suppress(OSError, sqlite3.Error):
                await asyncio.to_thread(self._cache.reset)
            for lane in self.shoal.lanes.values():
                self.shoal.forget(lane)
            self._damaged = False

    def _next(self) -> list[str]:
        """One fish, or several that were just heard and each need only a short turn."""
        if self._paused:
            return []
        now = time.monotonic()
        heard = (fish for fish in self._heard if fish not in self._running and self.failed.get(fish, (0,))[0] <= now)
        routine = () if self._outbox.crowded else (fish for fish in self._routine if fish not in self._running)
        if (first := next(chain(heard, routine), None)) is None:
            return []
        if (short := self._is_short(first)) and any(self._running.values()):
            return []
        chosen = [first, *islice(takewhile(self._is_short, heard), _SHORT_TURNS_AT_ONCE - 1 if short else 0)]
        self._running |= dict.fromkeys(chosen, short)
        return chosen

    def _only_answers(self, lane: Lane) -> bool:
        """Late silence is left to the sweeps, or each heartbeat would make every answer take a step again."""
        return lane.fish.id in self._heard and self.shoal.is_current_but_for_silence(lane, self._time_for(lane))

    def _is_short(self, fish: str) -> bool:
        lane = self.shoal.lanes[fish]
        steps = 1 if self._only_answers(lane) else max(self.shoal.steps_behind(lane, self._time_for(lane)), 1)
        return steps * self.shoal.study.settings.filter.particles < _PARTICLE_STEPS_WORTH_A_THREAD

    async def _work(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            self._wake.clear()
            if not (chosen := self._next()):
                await self._wake.wait()
                continue
            turns = [self._start_turn(self.shoal.lanes[fish]) for fish in chosen]
            arrivals = [self._heard.pop(fish, None) for fish in chosen]
            try:
                pool = self._short_pool if self._running[chosen[0]] else self._pool
                outcomes = await loop.run_in_executor(pool, _take_all, turns)
                for fish, arrived, outcome in zip(chosen, arrivals, outcomes, strict=True):
                    if isinstance(outcome, Exception):
                        self._fail(fish, outcome)
                    else:
                        self._deliver(*outcome, arrived)
            finally:
                for fish in chosen:
                    del self._running[fish]
                self._wake.set()

    def _start_turn(self, lane: Lane) -> Turn:
        shoal, mark, now = self.shoal, self._mark, max(self._time_for(lane), lane.fish.released)
        steps = max(_PARTICLE_STEPS_IN_A_TURN // shoal.study.settings.filter.particles, 4)
        previous = self._outbox.latest.get(lane.fish.id)
        if not (only_answers := self._only_answers(lane)):
            self._routine.pop(lane.fish.id, None)

        def take() -> tuple[Advance, Bulletin | None]:
            had_head, newest_ping = lane.head is not None, lane.newest_ping
            # It is asked again because the back end may have changed since. Such a turn stores nothing.
            if as_it_is := only_answers and shoal.is_current_but_for_silence(lane, now):
                done = Advance(Outputs(lane.fish.id), shoal.follower(lane.fish), shoal.listening, True)
            else:
                done = shoal.advance(lane, now, steps)
            try:
                if not as_it_is:
                    self._store(lane, done, mark)
                    self._metrics.rewinds.inc(had_head and done.outputs.rewound_to is not None)
                if not done.done or lane.head is None:
                    return done, None
                return done, make_bulletin(done.follower, lane.head, newest_ping, shoal.end_of(lane), previous)
            except BaseException:
                shoal.forget(lane)  # what is in memory must never be ahead of the stored rows
                raise

        return lambda: shoal.models.surviving(take)

    def _store(self, lane: Lane, done: Advance, mark: Mark) -> None:
        outputs, checkpoint = done.outputs, None
        saved = min(
            self._cache.last_checkpoint(lane.fish.id), math.inf if outputs.rewound_to is None else outputs.rewound_to
        )
        if lane.recent and lane.recent[0].step >= saved + CHECKPOINT_STEPS:
            checkpoint = self._checkpoint(lane, lane.recent[0], done.listening, mark)
        if checkpoint or outputs != Outputs(outputs.fish):
            self._cache.write(outputs, checkpoint)

    def _checkpoint(self, lane: Lane, progress: Progress, listening: Listening, mark: Mark) -> Checkpoint:
        basis = self.shoal.basis.of(lane.fish, progress.step, listening)
        return Checkpoint(
            progress.step, basis, mark, checkpoints.encode(progress, lane.backend or self.shoal.models.backend)
        )

    def _deliver(self, done: Advance, bulletin: Bulletin | None, arrived: float | None) -> None:
        outputs, metrics = done.outputs, self._metrics
        self.failed.pop(outputs.fish, None)
        self.storage_error = self.storage_error if self.failed else None
        metrics.recoveries.inc(outputs.recoveries)
        metrics.restarts.inc(sum(event.kind == RESTARTED for _, event in outputs.events))
        self._outbox.put_lagged([row for _, row in outputs.lagged])
        self._outbox.put_events([event for _, event in outputs.events])
        if bulletin:
            metrics.ess.observe(bulletin.estimate.ess / self.shoal.study.settings.filter.particles)
            self._outbox.put_estimate(bulletin, arrived)
        if not done.done:
            self._routine[outputs.fish] = None

    def _fail(self, fish: str, error: Exception) -> None:
        self._metrics.faults.inc()
        # Such as an ocean file that was replaced while it was in use. Its message says all that there is to say.
        is_input = isinstance(error, InputError)
        reason = str(error) if is_input else repr(error)
        if isinstance(error, OSError | sqlite3.OperationalError):
            if self.storage_error is None:
                logger.error("cannot write the tracks (%s); trying again", error)
            self.storage_error = str(error)
        elif isinstance(error, sqlite3.DatabaseError):
            self._damaged = True
        elif fish not in self.failed:
            logger.error(
                "fish %s failed, and will be tried again: %s", fish, reason, exc_info=None if is_input else error
            )
        self.failed[fish] = time.monotonic() + _RETRY_S, reason

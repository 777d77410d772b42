"""The running service. A message goes: broker, intake, journal, acknowledgement, scheduler, outbox, broker."""

import asyncio
import logging
import shutil
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import count

import aiomqtt

from livetrack.errors import InputError
from livetrack.formats.messages import GuidanceCommand, encode_payload
from livetrack.kernels.backend import Backend
from livetrack.kernels.choosing import choose_backend
from livetrack.study.checks import doubts
from livetrack.study.study import Study
from livetrack.tracking.archive import refuse_endless
from livetrack.tracking.follower import Plan
from livetrack.tracking.models import Models
from livetrack.tracking.shoal import Shoal
from livetrack.tracking.workers import default_workers
from livetrack_services.addresses import Broker
from livetrack_services.cache import Cache
from livetrack_services.clock import Clock
from livetrack_services.guide import Guide
from livetrack_services.intake import Intake
from livetrack_services.jobs import Jobs
from livetrack_services.journal import Batch, Journal, Mark
from livetrack_services.link import Inbox, acknowledge, keep_trying, make_durable_client, publish_all
from livetrack_services.metrics import Metrics
from livetrack_services.options import ServiceOptions
from livetrack_services.outbox import Outbox
from livetrack_services.receivers import Receivers
from livetrack_services.scheduler import Scheduler
from livetrack_services.topics import Topics
from livetrack_services.watching import Watcher

logger = logging.getLogger(__name__)

_BATCH_MESSAGES, _BATCH_BYTES = 1000, 4 << 20
_TICK_S, _TICKS_TO_RETRY, _TICKS_TO_SAVE_CLOCK = 1.0, 10, 30
_CHECKPOINT_AT_STOP_S = 5.0


class Service:
    def __init__(self, options: ServiceOptions, study: Study) -> None:
        self.options, self.study, self.topics = options, study, Topics(study.id)
        self.journal = journal = Journal(options.state)
        if journal.setting("study_id") not in (None, study.id):
            raise InputError(f"{options.state} holds the study {journal.setting('study_id')!r}, not {study.id!r}")
        self.metrics, self.receivers = Metrics(), Receivers(journal)
        self.clock = Clock(options.clock, study, journal.setting("clock"))
        self.cache = Cache(options.state, journal)
        self.outbox = Outbox(journal, self.topics, study.settings.service.payloads, self.metrics)
        shoal, workers = self._make_shoal(study, choose_backend(options.backend)), options.workers or default_workers()
        self._save_study(study)
        self.scheduler = Scheduler(shoal, journal.mark(), self.clock, self.cache, self.outbox, self.metrics, workers)
        self.jobs = Jobs(options.state, journal, self.outbox, self.topics, options.backend)
        self.guide = Guide(journal, self.scheduler, self.clock, self.outbox, self.topics, self.metrics)
        self._inbox = Inbox(self.metrics.shed.inc)
        self._journal_thread = ThreadPoolExecutor(1, "journal")
        self._commit: asyncio.Future[None] | None = None
        self._watcher = Watcher()
        self._unverified: set[str] = set()
        self.online = asyncio.Event()
        self.journal_error: str | None = None
        self.study_error: str | None = None

    @property
    def problems(self) -> list[str]:
        """Why the service is not ready to take messages."""
        link = None if self.online.is_set() else "not subscribed to the broker"
        storage = self.journal_error or self.scheduler.storage_error
        return [problem for problem in (link, storage and f"cannot write to the state folder: {storage}") if problem]

    @property
    def backlog(self) -> dict[str, int]:
        return {
            "inbox": self._inbox.qsize(),
            "fish": len(self.scheduler),
            "outbox": len(self.outbox),
            "jobs": len(self.jobs),
        }

    @property
    def up_to_date(self) -> bool:
        """Whether every message so far is in the journal, and in the tracks."""
        return self._inbox.empty() and (self._commit is None or self._commit.done()) and self.scheduler.up_to_date

    async def run(self, broker: Broker) -> None:
        """Until it is cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(keep_trying(broker, partial(self._session, broker)), name="broker link")
                tasks.create_task(self.scheduler.run(), name="scheduler")
                tasks.create_task(self.jobs.run(), name="jobs")
                tasks.create_task(self.guide.run(), name="guidance")
                tasks.create_task(self._tend(), name="housekeeping")
        finally:
            await self._finish_commit()
            await self.outbox.store_events()
            await asyncio.to_thread(self._close)

    async def command(self, command: GuidanceCommand) -> None:
        """As if it had come over MQTT, but a refusal is raised."""

        def commit() -> None:
            self.guide.keep(self.guide.orders.after(command, self.study))

        await asyncio.get_running_loop().run_in_executor(self._journal_thread, commit)
        self.guide.notice([])

    async def _session(self, broker: Broker) -> None:
        def state(word: str) -> tuple[str, bytes, bool]:
            return self.topics.name("service"), encode_payload({"state": word}, self.outbox.encoding), True

        await self._finish_commit()
        self._inbox = Inbox(self.metrics.shed.inc)
        will = aiomqtt.Will(*state("offline")[:2], qos=1, retain=True)
        async with make_durable_client(broker, f"livetrack{self.journal.id[:14]}", will, self._inbox) as client:
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(self._receive(client), name="intake")
                    codes = await client.subscribe([(topic, 1) for topic in self.topics.incoming])
                    if any(getattr(code, "value", code) != 1 for code in codes):
                        raise aiomqtt.MqttError("the broker refused a subscription at QoS 1; check its access rules")
                    await publish_all(client, [state("online")])
                    self.online.set()
                    self.guide.announce()
                    logger.info("online at %s, under %s", broker, self.topics.prefix)
                    await self.outbox.drain(client)
            except asyncio.CancelledError:
                # A clean disconnection sends no last will.
                with suppress(aiomqtt.MqttError, TimeoutError):
                    await asyncio.wait_for(publish_all(client, [state("offline")]), 2)
                raise
            finally:
                self.online.clear()

    async def _receive(self, client: aiomqtt.Client) -> None:
        async for first in client.messages:
            messages, size = [first], len(first.payload)
            while not self._inbox.empty() and len(messages) < _BATCH_MESSAGES and size < _BATCH_BYTES:
                messages.append(self._inbox.get_nowait())
                size += len(messages[-1].payload)
            contents = [(one.topic.value, one.payload) for one in messages if not self._is_old_command(one)]
            arrived = time.time()
            while True:
                # A commit that outlives its connection must still reach the scheduler: the redelivery is a repeat.
                self._commit = asyncio.ensure_future(self._take(contents, arrived))
                await asyncio.shield(self._commit)
                if self.journal_error is None:
                    break
                await asyncio.sleep(1)
            acknowledge(client, messages)
            self._inbox.forget(messages)

    def _is_old_command(self, message: aiomqtt.Message) -> bool:
        """A broker repeats a retained message at each connection, and an old `resume` must not undo a `pause`."""
        if old := message.retain and message.topic.value == self.topics.name("guidance", "command"):
            logger.warning("a retained message on %s is ignored; send commands without retaining them", message.topic)
        return old

    async def _finish_commit(self) -> None:
        if self._commit:
            await asyncio.shield(self._commit)

    async def _take(self, messages: list[tuple[str, bytes]], arrived: float) -> None:
        def commit() -> tuple[Intake, Batch, Mark]:
            intake = (
                Intake(self.study, self.clock, self.jobs, self.guide.orders).take(messages).take_those_due(self.journal)
            )
            self.guide.keep(intake.orders)
            with self.metrics.commit.time():
                return intake, *self.journal.append(intake.batch, arrived, intake.clock_to_store)

        try:
            intake, fresh, mark = await asyncio.get_running_loop().run_in_executor(self._journal_thread, commit)
        except sqlite3.Error as error:
            if self.journal_error is None:
                logger.error("cannot write the journal (%s); acknowledging nothing until it can", error)
            self.journal_error = str(error)
            return
        if self.journal_error:
            logger.info("the journal can be written again")
        self.journal_error, self.clock.latest = None, intake.latest
        self.receivers.notice(fresh)
        if fresh.gaps:  # before the scheduler hears of the heartbeats, which must never count without them
            self.scheduler.shoal.notice_reports(self.receivers.reported, self.receivers.gaps)
        self.scheduler.notice(fresh, mark, self.receivers.reported, arrived)
        self.guide.notice(fresh.positions)
        for job, refusal in intake.touched_jobs.items():
            self.jobs.announce(job, refusal)
        self.metrics.accepted.inc(len(fresh))
        self.metrics.duplicate.inc(len(intake.batch) - len(fresh))
        self.metrics.rejected.inc(len(intake.batch.rejected))
        for receiver in intake.unverified - self._unverified:
            logger.warning(
                "receiver %s sends lines whose checksums do not add up; they are used all the same", receiver
            )
        self._unverified |= intake.unverified
        for rejection in intake.batch.rejected[:1]:
            logger.debug("set aside from %r: %r", rejection.topic, rejection.reason)

    async def _tend(self) -> None:
        await asyncio.to_thread(self._watch_study)
        for tick in count():
            # A refused edit may name new files, which are not watched.
            if self._watcher.has_changed() or (self.study_error and tick % _TICKS_TO_RETRY == 0):
                await self._reload()
                await asyncio.to_thread(self._watch_study)
            now = min(self.clock.now(), self.study.end)
            self.outbox.put_events(self.receivers.changes(self.study, now))
            await self.outbox.store_events()
            if self.clock.kind == "wall" and tick % _TICKS_TO_SAVE_CLOCK == 0:
                with suppress(sqlite3.Error):
                    await asyncio.to_thread(self.journal.save_settings, wall_clock=self.clock.now())
            await asyncio.sleep(_TICK_S)

    def _watch_study(self) -> None:
        files, ocean = self.study.files, self.study.ocean
        paths = [files.folder / name for name in files.contents]
        if self.options.params:
            paths.append(self.options.params)
        if ocean:
            paths += [path for path, _, _ in ocean.stamps]
            with suppress(OSError):
                paths += ocean.folders()  # which change when tomorrow's forecast is put in
        self._watcher.watch(paths)

    def measure(self) -> None:
        metrics = self.metrics
        for queue, length in self.backlog.items():
            metrics.backlog.labels(queue).set(length)
        metrics.connected.set(self.online.is_set())
        metrics.writable.set(not (self.journal_error or self.scheduler.storage_error))
        metrics.study_current.set(self.study_error is None)
        metrics.silent_receivers.set(len(self.receivers.silent))
        metrics.clock.set(max(self.clock.now(), 0))
        with suppress(OSError):
            metrics.disk_free.set(shutil.disk_usage(self.options.state).free)

    async def _reload(self) -> None:
        def prepare() -> Shoal | None:
            study = self.options.load_study()
            if study.is_same_as(self.study):
                return None
            if study.id != self.study.id:
                raise InputError(f"the id of a running study cannot change from {self.study.id!r}")
            for doubt in set(doubts(study)) - set(doubts(self.study)):
                logger.warning("%s", doubt)
            shoal = self._make_shoal(study, self.scheduler.shoal.models.backend)
            self._save_study(study)
            return shoal

        try:
            shoal = await asyncio.to_thread(prepare)
        except Exception as error:  # whatever is wrong with an edit, the season must go on
            if str(error) != self.study_error:
                logger.error("the edited study is refused, and the last good one stays in use: %s", error)
            self.study_error = str(error)
            return
        self.study_error = None
        if shoal:
            async with self.scheduler.paused():
                shoal.notice_reports(self.receivers.reported, self.receivers.gaps)
                self.scheduler.adopt(shoal)
                self.study, self.outbox.encoding = shoal.study, shoal.study.settings.service.payloads
                self.clock.follow(self.study)
            logger.info(
                "the study was reloaded: %d fish, %d deployments", len(shoal.lanes), len(shoal.study.deployments)
            )

    def _make_shoal(self, study: Study, backend: Backend) -> Shoal:
        for fish in study.select(self.options.fish):
            refuse_endless(study, fish, min(self.clock.now(), study.end, fish.ends))
        models = Models(study, backend)
        return Shoal(
            models,
            self.journal,
            Plan(self.options.every_s, shelf=self.cache.shelf),
            dict(self.receivers.reported),
            assume_listening=study.settings.service.assume_listening,
            gaps=self.receivers.gaps,
            fish=self.options.fish,
            restore=partial(self.cache.restore, models),
        )

    def _save_study(self, study: Study) -> None:
        wall_clock = self.clock.now() if self.clock.kind == "wall" else None
        self.journal.save_study(study, every_s=self.options.every_s, fish=self.options.fish, wall_clock=wall_clock)

    def _close(self) -> None:
        self._journal_thread.shutdown()
        self.scheduler.close(_CHECKPOINT_AT_STOP_S)
        if self.clock.kind == "wall":
            with suppress(sqlite3.Error):
                self.journal.save_settings(wall_clock=self.clock.now())
        self.cache.db.close()
        self.journal.db.close()

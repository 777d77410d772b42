"""Jobs on demand. They wait in the journal, and run one at a time in a process of low priority."""

import asyncio
import json
import logging
import shutil
import sqlite3
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from livetrack.errors import InputError
from livetrack.formats.messages import JobRequest
from livetrack.study.study import Study
from livetrack.times import to_datetime
from livetrack_services.embedded import dies_with_parent
from livetrack_services.journal import Journal
from livetrack_services.outbox import Outbox
from livetrack_services.topics import Topics

logger = logging.getLogger(__name__)

QUEUED, RUNNING, DONE, FAILED, CANCELLED, REFUSED = "queued", "running", "done", "failed", "cancelled", "refused"
MAX_WAITING = 20
_ATTEMPTS = 3  # a job that keeps taking the machine down must not be tried for ever
_PROGRESS_S = 1.0


class QueueFullError(InputError):
    pass


class Jobs:
    def __init__(self, state: Path, journal: Journal, outbox: Outbox, topics: Topics, backend: str) -> None:
        self._state, self._db, self._outbox, self._topics, self._backend = state, journal.db, outbox, topics, backend
        self._wake = asyncio.Event()
        self._running: tuple[str, asyncio.subprocess.Process] | None = None
        self._progress = 0.0

    def __len__(self) -> int:
        return self._db.value("SELECT count(*) FROM jobs WHERE state IN (?, ?)", (QUEUED, RUNNING))

    def submit(self, request: JobRequest, study: Study) -> None:
        """Store a request, on any thread, and then call `announce`. The same request twice is one job."""
        study.select(request.fish)
        with self._db.transaction() as db:
            known = db.execute("SELECT request FROM jobs WHERE id = ?", (request.id,)).fetchall()
            if known and JobRequest.model_validate_json(known[0][0]) != request:
                raise InputError(f"there is another job with the id {request.id!r}")
            if not known and len(self) >= MAX_WAITING:
                raise QueueFullError(f"{MAX_WAITING} jobs are waiting already; ask again later")
            entry = request.id, request.model_dump_json(), QUEUED, time.time()
            db.execute("INSERT OR IGNORE INTO jobs (id, request, state, requested) VALUES (?, ?, ?, ?)", entry)

    def cancel(self, job: str) -> None:
        """On any thread; then call `announce`. A job that has ended stays as it is."""
        if self.describe(job) is None:
            raise InputError(f"there is no job {job!r}")
        self._settle(job, CANCELLED, {})

    def announce(self, job: str, refusal: str | None = None) -> None:
        document = self.describe(job) or {"id": job, "state": REFUSED, "error": refusal}
        self._outbox.put_retained(self._topics.name("jobs", job, "result"), document)
        if self._running and self._running[0] == job and document["state"] == CANCELLED:
            with suppress(ProcessLookupError):
                self._running[1].kill()
        self._wake.set()

    def describe(self, job: str) -> dict[str, Any] | None:
        found = self._db.query("SELECT request, state, requested, result FROM jobs WHERE id = ?", (job,))
        if not found:
            return None
        request, state, requested, result = found[0]
        progress = {RUNNING: round(self._progress, 3), DONE: 1.0}.get(state, 0.0)
        about = {"state": state, "progress": progress, "requested": to_datetime(requested)}
        if state == DONE:
            about["folder"] = str(self.folder(job))  # not stored, since a state folder may be moved
        # A fit may give a number that is not finite, which no payload can hold.
        return json.loads(request) | about | json.loads(result, parse_constant=lambda _: None)

    def latest(self, limit: int) -> list[str]:
        return [job for (job,) in self._db.query("SELECT id FROM jobs ORDER BY seq DESC LIMIT ?", (limit,))]

    def folder(self, job: str) -> Path:
        # The number keeps apart ids that differ only in case.
        return self._state.resolve() / "jobs" / f"{self._db.value('SELECT seq FROM jobs WHERE id = ?', (job,))}-{job}"

    async def run(self) -> None:
        for job in self.latest(2 * MAX_WAITING):  # the last run may have ended before it could publish these
            self.announce(job)
        while True:
            self._wake.clear()
            waiting = "SELECT id, attempts FROM jobs WHERE state IN (?, ?) ORDER BY seq LIMIT 1"
            if not (found := self._db.query(waiting, (QUEUED, RUNNING))):
                await self._wake.wait()
                continue
            job, attempts = found[0]
            try:
                if attempts >= _ATTEMPTS:
                    result = {"error": f"the service was killed {_ATTEMPTS} times while it ran"}
                else:
                    result = await self._attempt(job)
                await asyncio.to_thread(self._settle, job, FAILED if "error" in result else DONE, result)
            except (sqlite3.Error, OSError) as error:
                logger.error("job %s must wait: %s", job, error)
                await asyncio.sleep(10)
            self.announce(job)

    async def _attempt(self, job: str) -> dict[str, Any]:
        folder, self._progress = self.folder(job), 0.0
        await asyncio.to_thread(self._mark, job, RUNNING, +1)
        await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
        arguments = ("-m", "livetrack_services.job_process", self._state, job, folder, self._backend)
        process = await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            *map(str, arguments),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            limit=1 << 24,
            start_new_session=True,
            preexec_fn=dies_with_parent(),
        )
        self._running = job, process
        try:
            self.announce(job)
            result = await self._follow(job, process)
        except asyncio.CancelledError:
            with suppress(sqlite3.Error):
                self._mark(job, QUEUED, -1)
            raise
        finally:
            self._running = None
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
        if "error" in result:
            await asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True)
        return result

    async def _follow(self, job: str, process: asyncio.subprocess.Process) -> dict[str, Any]:
        """The process writes a line of JSON for each share that it has done, and then one with its result."""
        announced = 0.0
        while process.stdout and (line := await process.stdout.readline()).endswith(b"\n"):
            if isinstance(message := json.loads(line), dict):
                return message
            self._progress = message
            if message > 0 and time.monotonic() > announced + _PROGRESS_S:
                announced = time.monotonic()
                self.announce(job)
        return {"error": f"its process ended with status {await process.wait()}"}

    def _mark(self, job: str, state: str, attempts: int) -> None:
        with self._db.transaction() as db:
            update = "UPDATE jobs SET state = ?, attempts = attempts + ? WHERE id = ? AND state IN (?, ?)"
            db.execute(update, (state, attempts, job, QUEUED, RUNNING))

    def _settle(self, job: str, state: str, result: dict[str, Any]) -> None:
        with self._db.transaction() as db:
            update = "UPDATE jobs SET state = ?, result = ? WHERE id = ? AND state IN (?, ?)"
            db.execute(update, (state, json.dumps(result), job, QUEUED, RUNNING))

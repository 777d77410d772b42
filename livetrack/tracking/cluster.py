"""Sharing tasks among the workers of a Dask cluster.

A task's result depends only on the job and the task, so Dask may run it again when a worker is lost. The job and its
files go to a worker when it first answers that it lacks them, which also serves workers that join later.
"""

import logging
import shutil
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

from livetrack.errors import InputError
from livetrack.extras import require
from livetrack.study.study import Study
from livetrack.tracking import parcels
from livetrack.tracking.workers import Job, OnProgress, Pool, Result, Task, ignore_progress

logger = logging.getLogger(__name__)

_CONNECT_S = 10
_TASKS_A_THREAD = 8  # begun or waiting to be used, which bounds the memory of results that come out of order
_LOOK_S = 1.0


class Cluster(NamedTuple):
    address: str  # of the scheduler
    backend: str = "auto"  # of the workers


def where_to_work(workers: int | None, scheduler: str | None, backend: str) -> tuple[int | Cluster | None, str]:
    """The cores to use, and the back end of this machine: with a cluster, `backend` is for its workers."""
    if scheduler is None:
        return workers, backend
    if workers:
        raise InputError("give --workers or --scheduler, not both; a cluster uses all of its workers")
    return Cluster(scheduler, backend), "cpu"


class _Reply(NamedTuple):
    value: Any = None
    error: Exception | None = None
    warnings: tuple[str, ...] = ()
    lacking: str | None = None  # the address of a worker that has yet to be sent the job


class ClusterPool(Pool[Task, Result]):
    def __init__(self, job: Job[Task, Result], study: Study, cluster: Cluster) -> None:
        self._dask = require("distributed", "--scheduler")
        self._study, self._cluster, self._parcel = study, cluster, parcels.pack(job)
        self._token, self._warned = f"livetrack-{uuid.uuid4().hex}", set[str]()
        try:
            self._client = self._dask.Client(cluster.address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(f"--scheduler {cluster.address}: no Dask scheduler answers there ({error})") from None

    def __exit__(self, *_: object) -> None:
        with suppress(OSError, RuntimeError):
            if self._client.status == "running":
                self._client.run(_forget, self._token, on_error="ignore")
        self._client.close()

    def outcomes(self, tasks: Sequence[Task], on_progress: OnProgress = ignore_progress) -> Iterator[Future[Result]]:
        running: dict[Any, int] = {}
        finished: dict[int, Future[Result]] = {}
        begun = used = 0
        while used < len(tasks):
            threads = sum(self._asking(self._client.nthreads).values())
            if not threads:
                self._warn("the cluster has no workers; waiting for one")
            while begun < min(used + _TASKS_A_THREAD * max(threads, 1), len(tasks)):
                running[self._submit(tasks[begun])] = begun
                begun += 1
            with suppress(TimeoutError, CancelledError), self._client.as_current():
                self._dask.wait(list(running), _LOOK_S, "FIRST_COMPLETED")
            for future in [one for one in running if one.done()]:
                number, reply = running.pop(future), self._asking(future.result)
                if reply.lacking:
                    self._supply(reply.lacking)
                    running[self._submit(tasks[number])] = number
                else:
                    finished[number] = self._outcome(reply)
                    on_progress(1 / len(tasks))
            while used in finished:
                yield finished.pop(used)
                used += 1

    def _submit(self, task: Task) -> Any:
        # In a box, or Dask would look through the task for others, and turn named tuples into plain ones.
        return self._client.submit(_work, self._token, _Box(task), pure=False)

    def _asking(self, question: Callable[[], Any]) -> Any:
        if self._client.status != "running":
            raise OSError(f"the scheduler at {self._cluster.address} was lost")
        try:
            return question()
        except self._dask.KilledWorker:
            raise OSError("one task has killed several of the cluster's workers, perhaps for want of memory") from None
        except (CancelledError, RuntimeError) as error:
            raise OSError(f"the cluster at {self._cluster.address} failed: {error}") from None

    def _supply(self, address: str) -> None:
        def call(function: Callable[..., Any], *arguments: object) -> Any:
            return self._client.run(function, self._token, *arguments, workers=[address])[address]

        try:
            if call(_has_job, version("livetrack")):
                return
            for piece in parcels.ocean_pieces(self._study):
                call(_store, *piece)
            call(_receive, self._parcel, self._cluster.backend)
        except (OSError, KeyError):
            if address in self._client.nthreads():  # otherwise it has been lost, and others will take its tasks
                raise

    def _outcome(self, reply: _Reply) -> Future[Result]:
        for warning in reply.warnings:
            self._warn(warning)
        outcome: Future[Result] = Future()
        if reply.error:
            outcome.set_exception(reply.error)
        else:
            outcome.set_result(reply.value.contents)
        return outcome

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            logger.warning("%s", text)


# The rest runs on workers. Dask supplies the argument `dask_worker`.


@dataclass
class _Held:
    """A job is unpacked by its first task, since that takes too long for the worker's event loop."""

    parcel: bytes
    backend: str
    job: Job[Any, Any] | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


class _Box:
    def __init__(self, contents: Any) -> None:
        self.contents = contents


class _Warnings(logging.Handler):
    """Collects those of the thread that made it."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread, self.texts = threading.get_ident(), list[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.texts.append(record.getMessage())


_held: dict[Path, _Held] = {}  # by folder, since several workers may share a process


def _folder(token: str, worker: Any) -> Path:
    return Path(worker.local_directory, token)


def _has_job(token: str, release: str, dask_worker: Any) -> bool:
    if (own := version("livetrack")) != release:
        raise InputError(f"the worker {dask_worker.address} has livetrack {own}; install {release} there")
    return _folder(token, dask_worker) in _held


def _store(token: str, place: str, offset: int, piece: bytes, dask_worker: Any) -> None:
    path = _folder(token, dask_worker) / place
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab" if offset else "wb") as file:
        file.write(piece)


def _receive(token: str, parcel: bytes, backend: str, dask_worker: Any) -> None:
    _held[_folder(token, dask_worker)] = _Held(parcel, backend)


def _forget(token: str, dask_worker: Any) -> None:
    _held.pop(_folder(token, dask_worker), None)
    shutil.rmtree(_folder(token, dask_worker), ignore_errors=True)


def _work(token: str, task: _Box) -> _Reply:
    worker = require("distributed", "a worker").get_worker()
    folder = _folder(token, worker)
    if (held := _held.get(folder)) is None:
        return _Reply(lacking=worker.address)

    def stop_if_forgotten(_: float) -> None:
        if folder not in _held:
            raise OSError("the client has gone")

    warnings, library = _Warnings(), logging.getLogger("livetrack")
    library.addHandler(warnings)
    try:
        with held.lock:
            job = held.job = held.job or parcels.unpack(held.parcel, folder, held.backend)
        return _Reply(_Box(job(task.contents, stop_if_forgotten)), warnings=tuple(warnings.texts))
    except Exception as error:  # the client decides whose fault it is, as it does for a local worker
        return _Reply(error=error)
    finally:
        library.removeHandler(warnings)

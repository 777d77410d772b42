"""Sharing tasks, usually one for each fish, among the cores.

Long runs use processes, since the Python between kernels would keep threads from scaling. This process is one of
them: it has the study ready, and the others need seconds to start. Short runs use threads. The results are the same.
"""

import atexit
import gc
import logging
import multiprocessing
import os
import pickle
import signal
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Generic, NamedTuple, Self, TypeVar

from livetrack.errors import InputError

logger = logging.getLogger(__name__)
Task = TypeVar("Task")
Result = TypeVar("Result")

OnProgress = Callable[[float], None]  # told each share of some work that has just been done
Job = Callable[[Task, OnProgress], Result]

# Particle-steps that take some ten seconds, beside which the few that a process needs to start are worth it.
WORTH_PROCESSES = 5e8


class Failure(NamedTuple):
    fish: str
    cause: str


def default_workers() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def ignore_progress(share: float) -> None:
    pass


class _Runner:
    def __init__(self, job: Job[Any, Any], done: Any, stopping: Any) -> None:
        self._job, self._done, self._stopping = job, done, stopping

    def __call__(self, task: Any) -> Any:
        return self._job(task, self._report)

    def _report(self, share: float) -> None:
        if self._stopping.value:
            raise KeyboardInterrupt
        with self._done.get_lock():
            self._done.value += share


_runner: _Runner  # of this process, if it is a worker


def _start_process(packed_job: Any, done: Any, stopping: Any) -> None:
    global _runner
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers in order
    if parent := multiprocessing.parent_process():
        threading.Thread(target=lambda: (parent.join(), os._exit(1)), daemon=True).start()  # type: ignore[func-returns-value]
    _runner = _Runner(pickle.loads(packed_job), done, stopping)
    atexit.register(gc.freeze)  # the parent waits for this process, and a last collection is slow


def _run_in_process(task: Any) -> Any:
    return _runner(task)


class Pool(ABC, Generic[Task, Result]):
    """Workers that each do one job for many tasks, until the pool is left as a context."""

    def __enter__(self) -> Self:
        return self

    @abstractmethod
    def __exit__(self, *_: object) -> None: ...

    @abstractmethod
    def outcomes(self, tasks: Sequence[Task], on_progress: OnProgress = ignore_progress) -> Iterator[Future[Result]]:
        """Each task's finished future, in order. `on_progress` gets shares of all these tasks."""


class Workers(Pool[Task, Result]):
    """With `processes`, other processes get their own copies of the job, so the job must survive pickling."""

    def __init__(self, job: Job[Task, Result], count: int, *, processes: bool) -> None:
        count, context = max(count, 1), multiprocessing.get_context("spawn")
        self._done, self._stopping = context.Value("d"), context.Value("b", lock=False)
        self._run_here: Callable[[Task], Result] = _Runner(job, self._done, self._stopping)
        self._threads, self._busy_here = ThreadPoolExecutor(count), threading.Lock()
        self._others: ProcessPoolExecutor | None = None
        if processes and count > 1:
            # Through a pipe, each process would have to load the whole job before the next could start.
            packed = pickle.dumps(job)
            shared = context.RawArray("c", len(packed))
            shared.raw = packed
            self._others = ProcessPoolExecutor(count - 1, context, _start_process, (shared, self._done, self._stopping))
            # Start one now. In a worker that is running a script without a main guard this raises, and inside a task
            # that would pass for one fish's fault.
            self._others.submit(int)

    def __exit__(self, *_: object) -> None:
        self._stopping.value = True
        self._threads.shutdown(cancel_futures=True)
        if self._others:
            self._others.shutdown()

    def _run(self, task: Task) -> Result:
        if self._others is None:
            return self._run_here(task)
        if not self._busy_here.acquire(blocking=False):
            return self._others.submit(_run_in_process, task).result()
        try:
            return self._run_here(task)
        finally:
            self._busy_here.release()

    def outcomes(self, tasks: Sequence[Task], on_progress: OnProgress = ignore_progress) -> Iterator[Future[Result]]:
        reported = self._done.value
        futures = [self._threads.submit(self._run, task) for task in tasks][::-1]
        while futures:
            finished = wait(futures[-1:], timeout=0.25).done
            done = self._done.value
            on_progress((done - reported) / len(tasks))
            reported = done
            if finished:
                yield futures.pop()


def each_fish(pool: Pool[str, Result], names: Sequence[str], on_progress: OnProgress) -> Iterator[Result | Failure]:
    """Results in the order of the fish. One that fails is reported, and does not stop the rest."""
    with pool:
        for name, future in zip(names, pool.outcomes(names, on_progress), strict=True):
            yield failure_of(name, future) or future.result()


def failure_of(fish: str, future: Future[Any]) -> Failure | None:
    """Report a fault in one fish's task. What is not that fish's fault is raised."""
    if (error := future.exception()) is None:
        return None
    if isinstance(error, BrokenProcessPool):
        raise OSError("a worker process was killed, perhaps for want of memory; try fewer --workers")
    if isinstance(error, InputError | OSError):
        raise error
    logger.error("fish %s failed: %r", fish, error, exc_info=error if logger.isEnabledFor(logging.DEBUG) else None)
    return Failure(fish, repr(error))

"""Costly work for the map, kept from slowing the tracker."""

import asyncio
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from fastapi import HTTPException

Result = TypeVar("Result")

MAX_WAITING = 64
_REST = 4  # times the work, so that it takes a fifth of a core at most
_FREE_S = 0.25  # of work that needs no rest, so that a click is answered at once
_LONGEST_REST_S = 5.0  # compiling a kernel is not worth minutes of rest


class SpareTime:
    """One thread, which rests in proportion to the processor time that it uses."""

    def __init__(self, name: str) -> None:
        self._pool, self._closed = ThreadPoolExecutor(1, name), threading.Event()
        self._waiting, self._rested = 0, 0.0

    async def run(self, work: Callable[[], Result]) -> Result:
        if self._closed.is_set() or self._waiting >= MAX_WAITING:
            raise _busy()
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self._pool, self._rest_and_do, work)
        finally:
            self._waiting -= 1

    async def close(self) -> None:
        """Work that waits is refused, and work under way is finished."""
        self._closed.set()
        await asyncio.to_thread(self._pool.shutdown)

    def _rest_and_do(self, work: Callable[[], Result]) -> Result:
        if self._closed.wait(max(self._rested - time.monotonic() - _REST * _FREE_S, 0)):
            raise _busy()
        began, used = time.monotonic(), time.thread_time()
        try:
            return work()
        finally:
            owed = max(self._rested, began) + (1 + _REST) * (time.thread_time() - used)
            self._rested = min(owed, time.monotonic() + _LONGEST_REST_S)


def _busy() -> HTTPException:
    return HTTPException(503, "the service is busy; ask again shortly", {"Retry-After": "2"})

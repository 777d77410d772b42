"""Running until the operating system says stop."""

import asyncio
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import Any


def run_until_signalled(main: Coroutine[Any, Any, None]) -> bool:
    """Run a coroutine, and cancel it at SIGTERM or Ctrl-C. Returns whether it got to its end."""

    async def guarded() -> bool:
        task, loop = asyncio.ensure_future(main), asyncio.get_running_loop()

        def stop(*_: object) -> None:
            if not task.cancelling():  # a second signal must not cut the clean stop short
                loop.call_soon_threadsafe(task.cancel)

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, stop)
        with suppress(asyncio.CancelledError):
            await task
            return True
        return False

    # aiomqtt needs a selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop if sys.platform == "win32" else None) as runner:
        return runner.run(guarded())

"""What a gateway may say to its receivers. Each is called several times a second, and writes when it is time."""

import time
from collections.abc import Callable, Sequence
from itertools import cycle

from livetrack.formats.wire import innovasea, thelma

Write = Callable[[bytes], object]
Prompt = Callable[[Write], None]

_WAKING_S = 0.5
_CLOCK_EVERY_S, _CLOCK_AT_SECOND = 600, 30  # a receiver sends its own log on a whole minute
_CLOCK_NOTICE_S, _CLOCK_TOLERANCE_S = 0.5, 0.02
_CHARACTER_S = 0.001


class Poller:
    """Receivers that share a line are asked in turn, so that their answers do not collide."""

    def __init__(self, serials: Sequence[str], every_s: float) -> None:
        self._serials, self._turn_s = cycle(serials), every_s / len(serials)
        self._due = time.monotonic()

    def __call__(self, write: Write) -> None:
        if time.monotonic() >= self._due:
            self._due, serial = time.monotonic() + self._turn_s, next(self._serials)
            write(innovasea.command(serial, "W"))  # the first command only wakes the port
            time.sleep(_WAKING_S)
            write(innovasea.command(serial, "RTMNOW"))


class ClockSetter:
    def __init__(self) -> None:
        self._due = time.monotonic()

    def __call__(self, write: Write) -> None:
        now = time.time()
        wait = (_CLOCK_AT_SECOND - now) % 60
        if time.monotonic() < self._due or wait > _CLOCK_NOTICE_S:
            return
        time.sleep(wait)
        moment = round(now + wait)
        if abs(time.time() - moment) <= _CLOCK_TOLERANCE_S:  # a late command would set the clock late
            for character in thelma.clock_command(moment):
                write(bytes([character]))
                time.sleep(_CHARACTER_S)
            self._due = time.monotonic() + _CLOCK_EVERY_S - 30

"""The NMEA instruments: a GPS that says where the vessel is, and a plotter that shows the fish."""

import math
import re
import time

from livetrack.times import HOUR, MINUTE
from livetrack_services.vessel.bridge import Bridge, Target
from livetrack_services.vessel.nmea import read_fix, steering_sentence, target_sentence
from livetrack_services.vessel.ports import Write

_LINE = re.compile(rb"[^\r\n]*?(?:\*[0-9A-Fa-f]{2}|[\r\n])")  # a datagram need not have a line end
_LONGEST_LINE = 300
_QUIET_S = 10.0
# Sentences are spaced to leave room for others on a line of 4,800 baud.
_BETWEEN_TARGETS_S, _BETWEEN_ROUNDS_S, _BETWEEN_STEERING_S = 0.19, 3.0, 1.0
_TRACKED_S, _LOST_S = 15 * MINUTE, HOUR


class Gps:
    def __init__(self, bridge: Bridge) -> None:
        self._bridge, self._unfinished, self._heard = bridge, b"", time.monotonic()
        self._ahead_s, self._velocity = 0.0, 0j  # as the last RMC had them, which GGA lacks

    def hear(self, data: bytes) -> None:
        text, end = self._unfinished + data, 0
        while line := _LINE.match(text, end):
            self._read(line[0])
            end = line.end()
        self._unfinished = text[end:][-_LONGEST_LINE:]

    def speak(self, write: Write) -> None:
        if time.monotonic() - self._heard > _QUIET_S:
            self._bridge.warn("no position is coming in", "RMC or GGA is needed; check --nmea and --baud")

    def leave(self, write: Write) -> None:
        self._unfinished = b""

    def _read(self, line: bytes) -> None:
        try:
            fix = read_fix(line, time.time() + self._ahead_s)
        except ValueError as error:
            self._bridge.warn("a position is not used", f"{error}: {line.strip()[:82]!r}")
            return
        if fix:
            if b"RMC," in line:
                self._ahead_s, self._velocity = fix.time - time.time(), fix.velocity
            self._bridge.take_fix(fix._replace(velocity=self._velocity))
            self._heard = time.monotonic()


class Plotter:
    """A plotter knows a target by its number, so a fish keeps its own for as long as it is shown."""

    def __init__(self, bridge: Bridge, most: int, *, steers: bool) -> None:
        self._bridge, self._most, self._steers = bridge, most, steers
        self._shown: dict[str, tuple[int, Target]] = {}
        self._free, self._waiting = [*range(1, 100), 0], list[bytes]()
        self._last_target = self._last_round = self._last_steering = -math.inf

    def hear(self, data: bytes) -> None:
        pass

    def speak(self, write: Write) -> None:
        now = time.monotonic()
        if self._steers and now - self._last_steering >= _BETWEEN_STEERING_S:
            self._last_steering, fix = now, self._bridge.fix
            write(steering_sentence(self._bridge.leg(), fix.velocity if fix else 0))
        if not self._waiting and now - self._last_round >= _BETWEEN_ROUNDS_S:
            self._waiting = self._round()
            self._last_round = now if self._waiting else now - _BETWEEN_ROUNDS_S + 0.5
        if self._waiting and now - self._last_target >= _BETWEEN_TARGETS_S:
            self._last_target = now
            write(self._waiting.pop(0))

    def leave(self, write: Write) -> None:
        if self._steers:
            write(steering_sentence(None, 0))

    def _round(self) -> list[bytes]:
        """The nearest fish, after a last word on those that are no longer among them."""
        targets, fix = self._bridge.targets.copy(), self._bridge.fix
        names = sorted(targets, key=lambda fish: (abs(fix.place.offset_to(targets[fish].place)) if fix else 0, fish))
        names, sentences = names[: self._most], []
        for fish in sorted(self._shown.keys() - names):
            number, target = self._shown.pop(fish)
            self._free.append(number)
            sentences.append(target_sentence(number, target.place, fish, target.time, "L"))
        for fish in names:
            number, target = self._shown[fish][0] if fish in self._shown else self._free.pop(0), targets[fish]
            self._shown[fish] = number, target
            sentences.append(target_sentence(number, target.place, fish, target.time, self._status(target)))
        return sentences

    def _status(self, target: Target) -> str:
        now = self._bridge.now()
        if not self._bridge.linked or now - target.time > _LOST_S:
            return "L"
        return "T" if now - target.last_heard <= _TRACKED_S else "Q"

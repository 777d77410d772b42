"""From a source to the spool. It has a thread of its own, so no trouble with the broker can hold it up."""

import logging
import re
import threading
import time
from collections.abc import Callable
from contextlib import closing

from livetrack.formats.wire.parsers import PARSERS
from livetrack.formats.wire.readings import Unreadable
from livetrack.records import Detection, Tally
from livetrack.times import format_time
from livetrack_services.gateway.prompts import Prompt
from livetrack_services.gateway.sources import WAIT_S, Bookmark, GrowingFile, Source
from livetrack_services.gateway.spool import Message, Progress, Spool

logger = logging.getLogger(__name__)

# The service reads each message by itself, so a stream may be cut only where one of these ends.
_ENDS = {"thelma": re.compile(rb"(?<!ack0[123])(?<!><>)\r|\n|(?=\$)"), "vr2c": re.compile(rb"[\r\n]|,#[0-9A-Fa-f]{2}")}
_ENDS["rxlive"] = _ENDS["vr2c"]
_CUT = b"\x00"  # ends a broken line, so that it can neither pass for a whole one nor join the next
_MESSAGE_BYTES, _LONGEST_LINE = 1000, 1000
_RETRY_S, _SETTLED_S, _BETWEEN_WARNINGS_S = 1.0, 3.0, 600.0


class Reader:
    def __init__(self, source: Source, format_name: str, device: str, spool: Spool, prompt: Prompt | None) -> None:
        self._source, self._spool, self._prompt = source, spool, prompt
        self._levels, self._parse, self._ends = ("raw", format_name, device), PARSERS[format_name], _ENDS[format_name]
        self._unfinished = b""
        self._unbroken: set[str] = set()  # receivers of which nothing has been lost since their last log
        self._warned: dict[str, float] = {}
        if isinstance(source, GrowingFile) and (progress := spool.progress) and progress.file == source.name:
            source.bookmark, self._unfinished = Bookmark(progress.offset, progress.tail), progress.unfinished

    def run(self, stop: threading.Event, on_spooled: Callable[[], object]) -> None:
        self._on_spooled = on_spooled
        while not stop.is_set():
            try:
                self._source.open()
                with closing(self._source):
                    logger.info("reading %s", self._source.name)
                    self._pump(stop)
            except OSError as error:
                self._warn(f"cannot read {self._source.name}: {error.strerror or error}", "trying again each second")
                self._break_off()
                stop.wait(_RETRY_S)
        self._break_off()

    def _pump(self, stop: threading.Event) -> None:
        source, settled = self._source, time.monotonic() + _SETTLED_S
        while not stop.is_set():
            self._spool.save()
            if isinstance(source, GrowingFile) and not self._spool.has_room:
                self._warn("the spool is full", "the file will be read on when there is room")
                stop.wait(WAIT_S)
            elif data := source.read():
                self._take(data)
                settled = time.monotonic() + _SETTLED_S
            elif time.monotonic() > settled:
                self._offer_unfinished()
                settled = float("inf")
            if self._prompt and not isinstance(source, GrowingFile):
                self._prompt(source.write)

    def _take(self, data: bytes) -> None:
        messages = []
        for start in range(0, len(data), _MESSAGE_BYTES):
            text = self._unfinished + data[start : start + _MESSAGE_BYTES]
            end = max((match.end() for match in self._ends.finditer(text)), default=0)
            lines, self._unfinished = text[:end], text[end:]
            if len(self._unfinished) > _LONGEST_LINE:
                lines, self._unfinished = text + _CUT, b""
            messages += self._messages(lines)
        self._put(messages)

    def _offer_unfinished(self) -> None:
        """A last line may never get its line end. It is kept too, in case there is more, since repeats count once."""
        if [type(one) for one in self._parse(self._unfinished)] == [Detection]:
            self._put([Message(self._levels, self._unfinished + _CUT)])

    def _break_off(self) -> None:
        if isinstance(self._source, GrowingFile) and self._source.bookmark.offset:
            return  # it will be read on from the same place
        lines, self._unfinished = self._unfinished, b""
        self._put(self._messages(lines + _CUT))
        self._unbroken.clear()

    def _messages(self, lines: bytes) -> list[Message]:
        """The lines as they came, unless they are only chatter, after a word on any log that must not be trusted."""
        readings, notices = list(self._parse(lines)), []
        for one in readings:
            if isinstance(one, Unreadable):
                self._warn("unreadable input", f"{one.reason}: {one.content[:60]!r}; check --format and --baud")
                self._unbroken.clear()
            elif isinstance(one, Tally) and one.count is None and one.receiver not in self._unbroken:
                # With no count in the log, the service has no other way to learn of a loss.
                notice = f'{{"time":"{format_time(one.time)}","complete":false}}'
                notices.append(Message(("status", one.receiver), notice.encode()))
                self._unbroken.add(one.receiver)
        return [*notices, Message(self._levels, lines)] if readings else []

    def _put(self, messages: list[Message]) -> None:
        source = self._source
        if isinstance(source, GrowingFile):
            self._spool.put(messages, Progress(source.name, *source.bookmark, self._unfinished))
        elif self._spool.has_room:
            self._spool.put(messages)
        elif messages:
            self._warn("the spool is full", "new records are being lost until the broker takes some")
            self._unbroken.clear()
        self._on_spooled()

    def _warn(self, trouble: str, detail: str) -> None:
        if time.monotonic() >= self._warned.get(trouble, 0):
            self._warned[trouble] = time.monotonic() + _BETWEEN_WARNINGS_S
            logger.warning("%s (%s)", trouble, detail)

"""What waits to be published. Estimates and events are in the journal before the broker gets them."""

import asyncio
import logging
import sqlite3
import time
from collections import deque
from collections.abc import Sequence
from itertools import islice
from typing import Any

import aiomqtt

from livetrack.formats.messages import Encoding, encode_payload
from livetrack.times import to_datetime
from livetrack.tracking.estimates import Estimate
from livetrack.tracking.outputs import SUSPECT, ZONE_ENTERED, Event
from livetrack_services import rows
from livetrack_services.bulletins import Bulletin
from livetrack_services.journal import Journal
from livetrack_services.link import publish_all
from livetrack_services.metrics import Metrics
from livetrack_services.topics import Topics

logger = logging.getLogger(__name__)

RECEIVER_SILENT, RECEIVER_BACK = "receiver silent", "receiver back"
CROWDED, MAX_LAGGED = 5_000, 50_000
_BATCH = 50
_KEY_OF_DETAIL = {RECEIVER_SILENT: "receiver", RECEIVER_BACK: "receiver", SUSPECT: "receiver", ZONE_ENTERED: "zone"}


def event_document(event: Event) -> dict[str, Any]:
    document = {
        "time": to_datetime(event.time),
        "kind": event.kind,
        "fish": event.fish or None,
        _KEY_OF_DETAIL.get(event.kind, "detail"): event.detail or None,
    }
    return {key: value for key, value in document.items() if value is not None}


def _unsent(waiting: dict[str, Any], sent: dict[str, Any]) -> dict[str, Any]:
    """One that was replaced while it was being sent still waits."""
    return {topic: one for topic, one in waiting.items() if sent.get(topic, ...) is not one}


class Outbox:
    """Bounded whatever the link does: a newer estimate replaces one that waits, and events wait in the journal."""

    def __init__(self, journal: Journal, topics: Topics, encoding: Encoding, metrics: Metrics) -> None:
        self._journal, self._topics, self.encoding, self._metrics = journal, topics, encoding, metrics
        self.latest: dict[str, Bulletin] = {}
        self._urgent: dict[str, float] = {}  # by fish, when the detection that it answers arrived
        self._routine: dict[str, None] = {}
        self._retained: dict[str, object] = {}
        self._perishable: dict[str, tuple[object, float]] = {}  # by topic, a document and its deadline
        self._lagged: deque[Estimate] = deque()
        self._events: list[Event] = []
        self._has_events, self._wake, self.connected = True, asyncio.Event(), False

    def __len__(self) -> int:
        latest = len(self._urgent) + len(self._routine) + len(self._retained) + len(self._perishable)
        return latest + len(self._lagged) + len(self._events)

    @property
    def crowded(self) -> bool:
        """Whether routine work should wait for the broker. Without a broker it goes on, for the HTTP interface."""
        return self.connected and len(self._lagged) > CROWDED

    def put_estimate(self, bulletin: Bulletin, arrived: float | None) -> None:
        fish = bulletin.estimate.fish
        if arrived is None and fish in self.latest and self.latest[fish].estimate == bulletin.estimate:
            return
        self.latest[fish] = bulletin
        if arrived is None:
            self._routine[fish] = None
        else:
            self._urgent.setdefault(fish, arrived)
        self._wake.set()

    def withdraw(self, fish: str) -> None:
        """Clear the retained estimate of a fish that the study no longer has."""
        if self.latest.pop(fish, None):
            self._urgent.pop(fish, None)
            self._routine.pop(fish, None)
            self.put_retained(self._topics.name("estimates", fish), None)

    def put_retained(self, topic: str, document: object) -> None:
        self._retained[topic] = document
        self._wake.set()

    def put_perishable(self, topic: str, document: object, deadline: float) -> None:
        """Publish without retaining, unless a newer one comes or `time.monotonic()` passes the deadline first."""
        self._perishable[topic] = document, deadline
        self._wake.set()

    def put_lagged(self, track: Sequence[Estimate]) -> None:
        self._lagged += track
        while len(self._lagged) > MAX_LAGGED:
            self._lagged.popleft()
            self._metrics.unsent.inc()
        self._wake.set()

    def put_events(self, events: Sequence[Event]) -> None:
        self._events += events
        self._wake.set()

    async def store_events(self) -> None:
        """An event that a rewind issues again is stored, and so published, only once."""
        statement = "INSERT OR IGNORE INTO events (time, fish, kind, detail) VALUES (?, ?, ?, ?)"
        # They stay in the list until they are written, since a link that drops cancels this at any point.
        if (events := list(self._events)) and await self._write(statement, events):
            stored = set(events)
            self._events = [event for event in self._events if event not in stored]
            self._has_events = True
            self._wake.set()

    async def drain(self, client: aiomqtt.Client) -> None:
        """Publish until the link fails. What the broker has not confirmed stays for the next connection."""
        self._routine |= dict.fromkeys(self.latest)  # a broker that restarted may have lost what it retained
        self.connected = True
        try:
            while True:
                self._wake.clear()
                if not await self.send_some(client):
                    await self._wake.wait()
        finally:
            self.connected = False

    async def send_some(self, client: aiomqtt.Client) -> bool:
        await self.store_events()
        arrivals = dict(islice(self._urgent.items(), _BATCH))
        names = list(arrivals | dict.fromkeys(islice(self._routine, _BATCH - len(arrivals))))
        bulletins = [self.latest[fish] for fish in names]
        for fish in names:
            self._urgent.pop(fish, None)
            self._routine.pop(fish, None)
        retained = dict(islice(self._retained.items(), _BATCH))
        lagged = [self._lagged.popleft() for _ in range(min(_BATCH, len(self._lagged)))]
        unsent = "SELECT seq, time, fish, kind, detail FROM events WHERE sent = 0 ORDER BY seq LIMIT ?"
        events = self._journal.db.query(unsent, (_BATCH,)) if self._has_events else []
        self._has_events = bool(events)
        name = self._topics.name
        messages: list[tuple[str, object, bool]] = [
            *((name("estimates", one.estimate.fish), one.document, True) for one in bulletins),
            *((topic, document, True) for topic, document in retained.items()),
            *((name("events"), event_document(Event(*event[1:])), False) for event in events),
            *((name("lagged", row.fish), rows.to_document(row), False) for row in lagged),
        ]
        try:
            if bulletins:
                records = [(time.time(), one.provisional, *rows.to_row(one.estimate)) for one in bulletins]
                if not await self._write(f"INSERT INTO published VALUES (NULL, ?, ?, {rows.PLACEHOLDERS})", records):
                    self._routine |= dict.fromkeys(fish for fish in names if fish in self.latest)
                    messages = messages[len(bulletins) :]
            # Last of all, because the journal may have kept us waiting.
            self._perishable = {topic: one for topic, one in self._perishable.items() if time.monotonic() < one[1]}
            perishable = dict(self._perishable)
            messages[:0] = [(topic, document, False) for topic, (document, _) in perishable.items()]
            encoded = [
                (topic, b"" if body is None else encode_payload(body, self.encoding), retain)
                for topic, body, retain in messages
            ]
            await publish_all(client, encoded)
        except BaseException:
            self._lagged.extendleft(reversed(lagged))
            raise
        for arrived in arrivals.values():
            self._metrics.latency.observe(time.time() - arrived)
        self._metrics.published.inc(len(messages))
        self._retained, self._perishable = _unsent(self._retained, retained), _unsent(self._perishable, perishable)
        if events:
            await self._write("UPDATE events SET sent = 1 WHERE seq = ?", [event[:1] for event in events])
        return bool(messages or bulletins)

    async def _write(self, statement: str, values: Sequence[Sequence[object]]) -> bool:
        def write() -> None:
            with self._journal.db.transaction() as db:
                db.executemany(statement, values)

        try:
            await asyncio.to_thread(write)
        except sqlite3.Error as error:
            logger.error("cannot record what is published (%s); holding it back", error)
            await asyncio.sleep(2)
            return False
        return True

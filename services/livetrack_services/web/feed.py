"""What open maps are told: tables of the present state, of which each page is sent the entries that it lacks."""

import math
import time
import uuid
from typing import Any

from livetrack.formats.messages import encode_payload
from livetrack.times import to_seconds
from livetrack.tracking.estimates import TRACK_COLUMNS
from livetrack_services import rows
from livetrack_services.bulletins import Bulletin
from livetrack_services.service import Service
from livetrack_services.web.past import ROW_COLUMNS, events_until
from livetrack_services.web.vessels import vessel_list

PUSH_S = 0.5
MAX_REGIONS = 200  # fish; the regions of more would swamp a phone's link, and the page draws their radii instead
_RECEIVERS_S = 3.0

Key = tuple[str, str | int]  # a table, and a name in it
Entries = dict[Key, bytes]


class Feed:
    """It does nothing until it is asked, and encodes a change once, however many pages are open."""

    def __init__(self, service: Service) -> None:
        self._service, self._study, self._scene = service, service.study, uuid.uuid4().hex
        self._values: dict[Key, object] = {}
        self._entries: Entries = {}
        self._receivers: dict[Key, object] = {}
        self._events: dict[Key, object] = {}
        self._last_event: int | None = None
        self._due = self._receivers_due = -math.inf

    def entries(self) -> Entries:
        """Each as the JSON `[table, name, value]`. An entry that has not changed is the same object as before."""
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + 0.9 * PUSH_S
            values, known = self._gather(), self._values
            self._entries = {
                key: self._entries[key] if key in known and known[key] == value else self._encode(key, value)
                for key, value in values.items()
            }
            self._values = values
        return self._entries

    def _gather(self) -> dict[Key, object]:
        service = self._service
        if service.study is not self._study:
            self._study, self._scene, self._receivers_due = service.study, uuid.uuid4().hex, -math.inf
        now = min(service.clock.now(), service.study.end)
        if time.monotonic() >= self._receivers_due:
            self._receivers_due = time.monotonic() + _RECEIVERS_S
            names = {one.receiver for one in service.study.deployments}
            self._receivers = {
                ("receivers", name): service.receivers.health(service.study, name, now).state for name in names
            }
        if (last := service.journal.db.value("SELECT max(seq) FROM events")) != self._last_event:
            self._last_event = last
            self._events = {("events", one["number"]): one for one in events_until(service.journal)}
        status = {"scene": self._scene, "time": now if math.isfinite(now) else None, "problems": service.problems}
        return {
            ("service", "status"): status | {"study_error": service.study_error},
            **{("fish", name): bulletin for name, bulletin in service.outbox.latest.items()},
            **{("faults", name): reason for name, (_, reason) in service.scheduler.failed.items()},
            **{("vessels", one["vessel"]): one for one in vessel_list(service)},
            **self._fates(),
            **self._receivers,
            **self._events,
        }

    def _fates(self) -> dict[Key, object]:
        """As events announced them. A fish with no particle left in the study area has no estimate to say so."""
        lanes = self._service.scheduler.shoal.lanes
        return {("fates", name): head.fate for name, lane in lanes.items() if (head := lane.head) and head.fate}

    def _encode(self, key: Key, value: object) -> bytes:
        return encode_payload([*key, self._brief(value) if isinstance(value, Bulletin) else value])

    def _brief(self, bulletin: Bulletin) -> dict[str, Any]:
        row = dict(zip(TRACK_COLUMNS, rows.to_row(bulletin.estimate), strict=True))
        brief = {column: row[column] for column in ROW_COLUMNS}
        brief["forecast"] = [[to_seconds(one["time"]), one["lon"], one["lat"]] for one in bulletin.document["forecast"]]
        if len(self._service.scheduler.shoal.lanes) <= MAX_REGIONS:
            brief["region95"] = bulletin.document["region95"]
        return brief


def changes(sent: Entries, entries: Entries) -> list[bytes]:
    """What brings a page from one state to another. An entry that is gone has the value null."""
    gone = [encode_payload([*key, None]) for key in sent.keys() - entries.keys()]
    return gone + [entry for key, entry in entries.items() if sent.get(key) is not entry]

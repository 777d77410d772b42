"""From messages to a batch for the journal. A bad record is set aside with its reason, and spoils no other."""

import sqlite3
from collections.abc import Iterable
from datetime import datetime
from typing import Any

import msgpack

from livetrack.errors import InputError
from livetrack.formats.messages import (
    MAX_PAYLOAD_BYTES,
    MAX_RECORDS,
    DetectionMessage,
    GuidanceCommand,
    JobMessage,
    JobRequest,
    MeasurementMessage,
    PositionMessage,
    StatusMessage,
    decode_payload,
    encode_payload,
    refuse_oversized,
)
from livetrack.formats.wire.parsers import PARSERS, format_name
from livetrack.formats.wire.readings import Reading, Unreadable, Unverified
from livetrack.guidance.orders import Orders
from livetrack.records import Detection, Heartbeat, Position
from livetrack.study.study import Study
from livetrack.times import to_seconds
from livetrack_services.clock import Clock
from livetrack_services.gaps import NO_COUNT
from livetrack_services.jobs import Jobs
from livetrack_services.journal import Batch, DetectionRow, MeasurementRow, PositionRow, Rejection, TallyRow
from livetrack_services.topics import Topics

_KEPT_OF_OVERSIZED = 1 << 16


class Intake:
    """Sorts one batch. `latest` ends as the latest true time that has been accepted.

    `orders` ends as the batch's commands for guidance leave them.
    """

    def __init__(self, study: Study, clock: Clock, jobs: Jobs, orders: Orders | None = None) -> None:
        self._study, self._clock, self._topics = study, clock, Topics(study.id)
        self._jobs, self.orders = jobs, orders or Orders()
        self._calendar = study.settings.calendar
        self.batch, self.latest = Batch(), clock.latest
        self.unverified: set[str] = set()  # receivers whose checksums were wrong, and not enforced
        self.touched_jobs: dict[str, str | None] = {}  # by id, why its request was refused, if it was

    def take(self, messages: Iterable[tuple[str, bytes]]) -> "Intake":
        for topic, payload in messages:
            try:
                levels = self._topics.levels(topic)
                if levels[0] == "raw":
                    self._take_raw(topic, levels, payload)
                    continue
                records = decode_payload(payload)
            except InputError as error:
                kept = payload if len(payload) <= MAX_PAYLOAD_BYTES else payload[:_KEPT_OF_OVERSIZED]
                self.batch.rejected.append(Rejection(topic, str(error), kept))
                continue
            for number, record in enumerate(records, 1):
                try:
                    self._take_record(levels, record)
                except sqlite3.Error:
                    raise
                except Exception as error:  # a fault that got through would come back with each redelivery
                    where = f"record {number}: " if len(records) > 1 else ""
                    self._reject(topic, f"{where}{error}", payload if len(records) == 1 else record)
        return self

    def _reject(self, topic: str, reason: str, content: object) -> None:
        if not isinstance(content, bytes):
            try:
                content = encode_payload(content)
            except (TypeError, ValueError):
                content = msgpack.packb(content, default=repr)
        self.batch.rejected.append(Rejection(topic, reason, content))  # type: ignore[arg-type]

    def _take_record(self, levels: list[str], record: Any) -> None:
        sender = {"receiver": levels[1]} if len(levels) > 1 else {}
        if levels[0] == "detections":
            heard = DetectionMessage.read(record, sender, self._calendar)
            time = self._believe(heard.time, heard.receiver)
            self.batch.detections.append(
                DetectionRow(time, heard.receiver, heard.tag, heard.value, heard.snr, heard.lon, heard.lat)
            )
        elif levels[0] == "status":
            status = StatusMessage.read(record, sender, self._calendar)
            time = self._believe(status.time, status.receiver)
            self.batch.heartbeats.append((status.receiver, time))
            if not status.complete:
                self.batch.tallies.append(TallyRow(status.receiver, "loss", time, NO_COUNT))
        elif levels[0] == "archival":
            sample = MeasurementMessage.read(record, {"tag": levels[1]} if sender else {}, self._calendar)
            values = (getattr(sample, name) for name in MeasurementRow._fields[2:])
            self.batch.measurements.append(MeasurementRow(sample.tag, self._believe(sample.time, ""), *values))
        elif levels[0] == "vessels":
            place = PositionMessage.read(record, {}, self._calendar)
            time = self._believe(place.time, "")
            self.batch.positions.append(PositionRow(time, levels[1], place.receiver, place.lon, place.lat))
        elif levels[0] == "guidance":
            self.orders = self.orders.after(GuidanceCommand.read(record, {}), self._study)
        else:
            self._take_job(levels[1], record)

    def _take_raw(self, topic: str, levels: list[str], payload: bytes) -> None:
        if len(levels) < 3:
            raise InputError("a receiver's own output goes to raw/<format>/<device>")
        refuse_oversized(payload)
        read = PARSERS[format_name(levels[1])]
        readings, records = [], 0
        for reading in read(payload):
            readings.append(reading)
            records += isinstance(reading, Detection | Heartbeat | Unreadable)
            if records > MAX_RECORDS:
                raise InputError(f"the payload has more than {MAX_RECORDS:,} records")
        objections = set()
        for reading in readings:
            try:
                self._take_reading(topic, levels[2], reading)
            except InputError as error:
                objections.add(str(error))
        self.batch.rejected += [Rejection(topic, objection, payload) for objection in sorted(objections)]

    def _take_reading(self, topic: str, device: str, one: Reading) -> None:
        if isinstance(one, Unreadable):
            self.batch.rejected.append(Rejection(topic, *one))
            return
        if isinstance(one, Unverified):
            self.unverified.add(one.receiver)
            return
        time = self._believe(one.time, one.receiver)
        if isinstance(one, Detection):
            self.batch.detections.append(
                DetectionRow(time, one.receiver, one.tag, one.value, one.snr, one.lon, one.lat)
            )
        elif isinstance(one, Heartbeat):
            self.batch.heartbeats.append((one.receiver, time))
        elif isinstance(one, Position):
            self.batch.positions.append(PositionRow(time, device, one.receiver, one.lon, one.lat))
        else:
            self.batch.tallies.append(
                TallyRow(one.receiver, one.kind, time, NO_COUNT if one.count is None else one.count)
            )

    def _take_job(self, action: str, record: Any) -> None:
        job = JobMessage.read(record, {}).id
        try:
            if action == "cancel":
                self._jobs.cancel(job)
            else:
                self._jobs.submit(JobRequest.read(record, {}), self._study)
        except InputError as error:
            if action != "cancel":
                self.touched_jobs[job] = str(error)
            raise
        self.touched_jobs[job] = None

    def _believe(self, time: datetime, receiver: str) -> float:
        logged = to_seconds(time)
        true_time = self._study.locate(receiver, logged)[1]
        if objection := self._clock.objection(true_time, self.latest):
            raise InputError(objection)
        self.latest = max(self.latest, true_time)
        return logged

    @property
    def clock_to_store(self) -> float | None:
        return self.latest if self.latest > self._clock.latest else None

"""From messages to a batch for the journal. A bad record is set aside with its reason, and spoils no other."""

import math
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
from livetrack_services.journal import Batch, DetectionRow, Journal, MeasurementRow, PositionRow, Rejection, TallyRow
from livetrack_services.topics import Topics

_KEPT_OF_OVERSIZED = 1 << 16


class _TooFarAheadError(InputError):
    def __init__(self, objection: str, true_time: float) -> None:
        super().__init__(objection)
        self.true_time = true_time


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
            except Exception as error:  # a fault that got through would come back with each redelivery
                kept = payload if len(payload) <= MAX_PAYLOAD_BYTES else payload[:_KEPT_OF_OVERSIZED]
                self._reject(topic, error, kept)
                continue
            for number, record in enumerate(records, 1):
                try:
                    self._take_record(levels, record)
                except sqlite3.Error:
                    raise
                except Exception as error:
                    if len(records) == 1:
                        self._reject(topic, error, payload)
                    else:
                        self._reject(topic, error, _as_payload(record), f"record {number}: ")
        return self

    def take_those_due(self, journal: Journal) -> "Intake":
        """Read again what was too far ahead of the clock and no longer is, so that order changes nothing."""
        batch, reached = self.batch, -math.inf
        while (horizon := self._clock.horizon(self.latest)) > reached:
            stored = journal.rejections_due(reached, horizon)
            batch.read_again |= stored.keys()
            due = [*stored.values(), *(one for one in batch.rejected if one.is_due(horizon))]
            batch.rejected = [one for one in batch.rejected if not one.is_due(horizon)]
            reached = horizon
            self.take((one.topic, one.payload) for one in due)
        return self

    def _reject(self, topic: str, error: Exception, payload: bytes, where: str = "") -> None:
        due = error.true_time if isinstance(error, _TooFarAheadError) else None
        self.batch.rejected.append(Rejection(topic, f"{where}{error}", payload, due))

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
        objections = []
        for reading in readings:
            try:
                self._take_reading(topic, levels[2], reading)
            except InputError as error:
                objections.append(error)
        # The payload is kept once for each cause, and is due when its earliest record is.
        objections.sort(key=lambda error: getattr(error, "true_time", math.inf), reverse=True)
        for objection in {str(error): error for error in objections}.values():
            self._reject(topic, objection, payload)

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
            too_far = true_time > self._clock.horizon(self.latest)
            raise _TooFarAheadError(objection, true_time) if too_far else InputError(objection)
        self.latest = max(self.latest, true_time)
        return logged

    @property
    def clock_to_store(self) -> float | None:
        return self.latest if self.latest > self._clock.latest else None


def _as_payload(record: object) -> bytes:
    try:
        return encode_payload(record)
    except (TypeError, ValueError):  # JSON has no bytes and no NaN
        return msgpack.packb(record, default=repr, datetime=True)

"""Playing a study's logs to a broker, as its receivers would have sent them."""

import asyncio
import heapq
import logging
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import polars as pl

from livetrack.formats.detections import DETECTION_COLUMNS
from livetrack.formats.messages import encode_payload
from livetrack.study.attribution import true_times, until
from livetrack.study.logs import Logs
from livetrack.study.study import Study
from livetrack.times import format_time
from livetrack.tracking.archive import last_record
from livetrack_services.addresses import Broker
from livetrack_services.link import keep_trying, make_client, publish_all
from livetrack_services.topics import Topics

logger = logging.getLogger(__name__)

# A broker with default limits drops what its subscriber cannot take in time, and tells the sender nothing.
MAX_MESSAGES_PER_S = 600
_RECORDS_IN_A_MESSAGE, _MESSAGES_AT_ONCE = 1000, 50
_LONGEST_HEARTBEAT_STEPS = 72
_PATIENCE_S = 30


class Burst(NamedTuple):
    time: float
    messages: list[tuple[str, bytes, bool]]


class Playback:
    """At a high speed, records go in lists and heartbeats are fewer."""

    def __init__(self, study: Study, logs: Logs, speed: float) -> None:
        self._study, self._logs, self._speed, self._topics = study, logs, speed, Topics(study.id)
        step_s = study.settings.filter.step_s
        self.end = last_record(study, logs)
        self.start = min([self.end, *(fish.released for fish in study.fish.values())])
        self._beat_s = step_s * math.ceil(min(speed / step_s, _LONGEST_HEARTBEAT_STEPS))
        self._burst_s = min(speed / 10, self._beat_s)

    def bursts(self) -> Iterator[Burst]:
        records = heapq.merge(
            self._records(self._logs.detections, DETECTION_COLUMNS, lambda receiver: ("detections", receiver)),
            self._records(
                self._logs.positions,
                ("time", "receiver", "lon", "lat"),
                lambda receiver: ("vessels", receiver, "position"),
            ),
            self._measurements(),
            self._heartbeats(),
            key=itemgetter(0),
        )
        for number, group in groupby(records, lambda record: math.ceil(max(record[0], self.start) / self._burst_s)):
            by_topic = defaultdict(list)
            for _, levels, record in group:
                by_topic[levels].append(record)
            # A heartbeat vouches for all that came before it, so it goes last.
            ordered = sorted(by_topic.items(), key=lambda item: item[0][0] == "status")
            messages = [
                (
                    self._topics.name(*levels),
                    encode_payload(own[first : first + _RECORDS_IN_A_MESSAGE] if len(own) > 1 else own[0]),
                    False,
                )
                for levels, own in ordered
                for first in range(0, len(own), _RECORDS_IN_A_MESSAGE)
            ]
            for first in range(0, len(messages), _MESSAGES_AT_ONCE):
                yield Burst(min(number * self._burst_s, self.end), messages[first : first + _MESSAGES_AT_ONCE])

    async def play(self, broker: Broker, on_progress: Callable[[float], None] = lambda share: None) -> None:
        """A burst that the broker has not confirmed is sent again on the next connection."""
        bursts, began, reached, greeted = self.bursts(), 0.0, self.start, False
        burst = next(bursts, None)

        async def session() -> None:
            nonlocal burst, began, reached, greeted
            async with make_client(broker) as client:
                if not greeted:
                    await self._look_for_service(client)
                    greeted, began = True, time.monotonic()
                while burst:
                    await asyncio.sleep(began + (burst.time - self.start) / self._speed - time.monotonic())
                    rested = time.monotonic() + len(burst.messages) / MAX_MESSAGES_PER_S
                    await publish_all(client, burst.messages)
                    await asyncio.sleep(rested - time.monotonic())
                    on_progress((burst.time - reached) / max(self.end - self.start, 1))
                    reached, burst = burst.time, next(bursts, None)

        await keep_trying(broker, session, patience_s=_PATIENCE_S)

    async def _look_for_service(self, client: Any) -> None:
        topic = self._topics.name("service")
        await client.subscribe(topic, 1)
        try:
            await asyncio.wait_for(anext(aiter(client.messages)), 3)
        except TimeoutError:
            logger.warning(
                "no service has been seen on %s; a broker keeps messages only for one that has subscribed", topic
            )
        await client.unsubscribe(topic)

    def _records(
        self, table: pl.DataFrame, columns: tuple[str, ...], levels: Callable[[str], tuple[str, ...]]
    ) -> Iterator[tuple[float, tuple[str, ...], dict[str, Any]]]:
        rows = until(self._study, table, self.end).select(columns)
        for row in rows.with_columns(true=true_times(self._study, rows)).sort("true").iter_rows(named=True):
            true_time, row["time"] = row.pop("true"), format_time(row["time"])
            yield (true_time, levels(row["receiver"]), {key: value for key, value in row.items() if value is not None})

    def _measurements(self) -> Iterator[tuple[float, tuple[str, ...], dict[str, Any]]]:
        for row in self._logs.measurements.filter(pl.col("time") <= self.end).sort("time").iter_rows(named=True):
            record = {key: value for key, value in row.items() if value is not None}
            yield row["time"], ("archival", row["tag"]), record | {"time": format_time(row["time"])}

    def _heartbeats(self) -> Iterator[tuple[float, tuple[str, ...], dict[str, Any]]]:
        live = [deployment for deployment in self._study.sites if deployment.live]
        for number in range(math.floor(self.start / self._beat_s) + 1, math.ceil(self.end / self._beat_s) + 1):
            beat, previous = min(number * self._beat_s, self.end), (number - 1) * self._beat_s
            for one in live:
                if one.deployed < beat and one.recovered > previous:
                    logged = one.logged_time(min(beat, one.recovered))
                    yield (beat, ("status", one.receiver), {"time": format_time(logged), "receiver": one.receiver})

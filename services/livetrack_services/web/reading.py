"""Routes that read: the service's state, fish, tracks, receivers, events and rejected messages."""

import math
from datetime import datetime
from typing import Annotated, Any, Literal

from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import AwareDatetime

from livetrack.formats.messages import encode_payload
from livetrack.times import to_datetime, to_seconds
from livetrack.tracking.outputs import Event
from livetrack.tracking.shoal import Lane
from livetrack_services import rows
from livetrack_services.export import REJECTED_COLUMNS, rejected
from livetrack_services.outbox import event_document
from livetrack_services.service import Service

MAX_ROWS = 100_000
Limit = Annotated[int, Query(ge=1, le=MAX_ROWS, description="At most this many, oldest first.")]
After = Annotated[int, Query(ge=0, lt=2**63, description="Only those whose `number` is greater.")]


def as_json(document: object, status: int = 200) -> Response:
    """In the very form that MQTT gets."""
    return Response(encode_payload(document), status, media_type="application/json")


def _time(seconds: float | None) -> datetime | None:
    return None if seconds is None or not math.isfinite(seconds) else to_datetime(seconds)


def lane_of(service: Service, fish: str) -> Lane:
    if (lane := service.scheduler.shoal.lanes.get(fish)) is None:
        raise HTTPException(404, f"there is no fish {fish!r}")
    return lane


def reading_routes(service: Service) -> APIRouter:
    # Routes that look at the running service are coroutines, on its loop. Those that query a database get a thread.
    router = APIRouter(prefix="/api")

    def about(lane: Lane) -> dict[str, Any]:
        fish, failure = lane.fish, service.scheduler.failed.get(lane.fish.id)
        own = {"fish": fish.id, "tags": [code.tag for code in fish.codes], "released": _time(fish.released)}
        return own | {
            "group": fish.group,
            "length_mm": fish.length_mm,
            "weight_g": fish.weight_g,
            "error": failure and failure[1],
        }

    @router.get("/status")
    async def status() -> Response:
        """The service's clock and backlog, and whether every fish is up to date with the journal."""
        study, backlog = service.study, service.backlog
        return as_json(
            {
                "study": study.id,
                "name": study.settings.name,
                "clock": service.clock.kind,
                "time": _time(service.clock.now()),
                "problems": service.problems,
                "study_error": service.study_error,
                "backlog": backlog,
                "up_to_date": service.up_to_date,
            }
        )

    @router.get("/fish")
    async def all_fish() -> Response:
        """Every fish, with the track-table row of its latest estimate."""
        latest = {name: rows.to_document(bulletin.estimate) for name, bulletin in service.outbox.latest.items()}
        return as_json(
            [about(lane) | {"estimate": latest.get(name)} for name, lane in service.scheduler.shoal.lanes.items()]
        )

    @router.get("/fish/{fish:path}")
    async def one_fish(fish: str) -> Response:
        """One fish, with its latest estimate as it was published."""
        bulletin = service.outbox.latest.get(fish)
        return as_json(about(lane_of(service, fish)) | {"estimate": bulletin and bulletin.document})

    @router.get("/tracks/{fish:path}")
    def track(
        fish: str,
        kind: Literal["live", "lagged", "published"] = "live",
        since: AwareDatetime | None = None,
        until: AwareDatetime | None = None,
        limit: Limit = MAX_ROWS,
    ) -> Response:
        """A track as it now stands, or, as `published`, every estimate as it was sent at the time."""
        lane_of(service, fish)
        span = (-math.inf if since is None else to_seconds(since), math.inf if until is None else to_seconds(until))
        if kind != "published":
            found = service.cache.track(fish, lagged=kind == "lagged", since=span[0], until=span[1], limit=limit)
            return as_json(list(map(rows.to_document, found)))
        sql = f"SELECT published, provisional, {rows.COLUMNS} FROM published WHERE fish = ? AND time BETWEEN ? AND ?"
        sent = service.journal.db.query(f"{sql} ORDER BY seq LIMIT ?", (fish, *span, limit))
        return as_json(
            [
                rows.to_document(rows.from_row(row)) | {"published": _time(published), "provisional": bool(provisional)}
                for published, provisional, *row in sent
            ]
        )

    @router.get("/receivers")
    def receivers() -> Response:
        """Each receiver's latest deployment, its health, its lag, and its clock against the service's."""
        study, found = service.study, []
        now = min(service.clock.now(), study.end)
        reporting = list(service.receivers.reported)  # a copy, since the event loop adds to it meanwhile
        for name in sorted({one.receiver for one in study.deployments} | set(map(study.receivers.name, reporting))):
            deployments = study.deployments_of(name)
            place = next(reversed([one for one in deployments if one.deployed <= now] or deployments[:1]), None)
            health = service.receivers.health(study, name, now)
            ahead_s, drift = service.receivers.clock_error(name) if service.clock.kind == "wall" else (None, None)
            found.append(
                {"receiver": name}
                | {key: getattr(place, key, None) for key in ("station", "lon", "lat", "zone", "array")}
                | {"state": health.state, "last_heartbeat": _time(health.last_heartbeat), "lag_s": health.lag_s}
                | {"clock_ahead_s": ahead_s, "clock_drift_s_per_day": drift, "last_gap": _time(health.last_gap)}
            )
        return as_json(found)

    @router.get("/events")
    def events(after: After = 0, limit: Limit = 1000) -> Response:
        """Events, as they were announced."""
        sql = "SELECT seq, time, fish, kind, detail FROM events WHERE seq > ? ORDER BY seq LIMIT ?"
        found = service.journal.db.query(sql, (after, limit))
        return as_json([{"number": seq} | event_document(Event(*row)) for seq, *row in found])

    @router.get("/rejected")
    def rejections(after: After = 0, limit: Annotated[int, Query(ge=1, le=1000)] = 1000) -> Response:
        """Messages and records that were set aside, with the first 4,096 characters of each."""
        return as_json(
            [
                dict(zip(REJECTED_COLUMNS, (*row[:-1], row[-1][:4096]), strict=True))
                for row in rejected(service.journal, after, limit)
            ]
        )

    return router

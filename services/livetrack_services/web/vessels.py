"""Routes for vessels, and for the operators who guide them."""

import sqlite3
from typing import Any

from fastapi import APIRouter, HTTPException, Response

from livetrack.errors import InputError
from livetrack.formats.messages import GuidanceCommand
from livetrack.times import to_datetime
from livetrack_services.service import Service
from livetrack_services.web.reading import as_json


def vessel_list(service: Service) -> list[dict[str, Any]]:
    """Each vessel's latest position and state, and its waypoint unless that has expired."""
    guide, listed = service.guide, []
    for name, vessel in sorted(guide.vessels.items()):
        last = guide.waypoints.get(name) if guide.is_guided(name) else None
        current = last if last and last.expires > service.clock.now() else None
        place = {"time": to_datetime(vessel.time), "lon": vessel.lon, "lat": vessel.lat, "receiver": vessel.receiver}
        reason = last and last.reason if guide.is_guided(name) else "not guided"
        state = {"state": current.state if current else "hold", "reason": reason}
        listed.append({"vessel": name} | place | state | {"waypoint": current and current.document()})
    return listed


def vessel_routes(service: Service) -> APIRouter:
    router = APIRouter(prefix="/api")

    @router.get("/vessels")
    async def vessels() -> Response:
        """Each vessel's latest position and state, and its current waypoint."""
        return as_json(vessel_list(service))

    @router.get("/guidance")
    async def orders() -> Response:
        """Whether guidance is paused, and which fish are pinned or excluded."""
        return as_json(service.guide.orders.document())

    @router.post("/guidance")
    async def give_order(command: GuidanceCommand) -> Response:
        """Pause or resume guidance, pin a fish to a vessel, or exclude one. It lasts until it is undone."""
        try:
            await service.command(command)
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        except sqlite3.Error as error:
            raise HTTPException(503, f"cannot write the journal ({error})") from None
        return await orders()

    return router

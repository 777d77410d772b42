"""Routes for the map, and for the forecasts of arrival that it shows."""

import asyncio
import copy
import gzip
import weakref
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from livetrack.formats.messages import encode_payload
from livetrack.times import to_seconds
from livetrack.tracking.follower import Follower
from livetrack_services.service import Service
from livetrack_services.web import past
from livetrack_services.web.feed import Feed
from livetrack_services.web.page_files import compressed
from livetrack_services.web.portrait import Present, arrivals_of, portrait
from livetrack_services.web.reading import as_json, lane_of
from livetrack_services.web.scene import scene
from livetrack_services.web.spare import SpareTime
from livetrack_services.web.streams import StreamResponse, Streams

Time = Annotated[float, Query(ge=-1e11, le=1e11)]
_LOOKS, _LOOK_S = 20, 0.05


class LiveMap:
    def __init__(self, service: Service) -> None:
        self._service, self._streams = service, Streams(Feed(service).entries)
        # A forecast takes far longer than the rest, which must not wait behind it.
        self._drawing, self._forecasting = SpareTime("map"), SpareTime("arrivals")
        self._forecasts: dict[str, tuple[object, dict[str, Any]]] = {}  # by fish, what its latest rests on, and that

    async def close(self) -> None:
        self._streams.close()
        await asyncio.gather(self._drawing.close(), self._forecasting.close())

    def routes(self) -> APIRouter:
        service, router, own = self._service, APIRouter(), APIRouter(prefix="/api/map", include_in_schema=False)

        async def answer(request: Request, make: Callable[[], bytes]) -> Response:
            return compressed(request, await self._drawing.run(lambda: gzip.compress(make(), 3)), "application/json")

        @own.get("/stream")
        async def stream() -> Response:
            return StreamResponse(self._streams)

        @own.get("/scene")
        async def whole_scene(request: Request) -> Response:
            return await answer(request, lambda: encode_payload(scene(service.scheduler.shoal, service.options)))

        @own.get("/trails")
        async def trails(request: Request, time: Time) -> Response:
            return await answer(request, lambda: past.trails(service, time))

        @own.get("/moment")
        async def moment(request: Request, time: Time) -> Response:
            return await answer(request, lambda: past.moment(service, time))

        @own.get("/portrait")
        async def one_fish(request: Request, fish: str) -> Response:
            picked, present = lane_of(service, fish).fish, await self._present(fish)
            return await answer(request, lambda: encode_payload(portrait(service, picked, present and present())))

        @router.get("/api/arrivals/{fish:path}")
        async def arrivals(fish: str) -> Response:
            """The chance that a fish is in each zone, that it gets there by `until`, and when it will if it does."""
            return as_json(await self._arrivals(fish))

        router.include_router(own)
        return router

    async def _arrivals(self, fish: str) -> dict[str, Any]:
        study, bulletin = self._service.study, self._service.outbox.latest.get(fish)
        basis = weakref.ref(study), bulletin and bulletin.estimate
        if fish not in self._forecasts or self._forecasts[fish][0] != basis:
            if (present := await self._present(fish)) is None:
                return {"fish": fish, "time": None, "until": None, "zones": []}
            self._forecasts[fish] = basis, await self._forecasting.run(lambda: arrivals_of(present()))
        return {"fish": fish} | self._forecasts[fish][1]

    async def _present(self, fish: str) -> Callable[[], Present] | None:
        """A call, for another thread, that gives the belief behind a fish's latest estimate, and its time.

        A worker may be moving the fish's progress on, or back for a late record. Its parts never change, so a shallow
        copy that is taken between two steps is whole.
        """
        for _ in range(_LOOKS):
            shoal, lane = self._service.scheduler.shoal, lane_of(self._service, fish)
            if (bulletin := self._service.outbox.latest.get(fish)) is None:
                return None
            head, step_s, time = copy.copy(lane.head), shoal.models.step_s, to_seconds(bulletin.estimate.time)
            if head and (head.belief.gone or head.belief.step == head.step >= time // step_s):
                break
            await asyncio.sleep(_LOOK_S)
        else:
            return None

        def present() -> Present:
            follower = Follower(shoal.models, lane.fish, self._service.journal, shoal.listening, shoal.plan)
            reached = min(head.belief.step * step_s, shoal.end_of(lane))
            return Present(shoal.study, follower, follower.peek(head, time)[0], max(time, reached))

        return present

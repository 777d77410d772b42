"""Routes for jobs."""

import asyncio
import sqlite3
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response
from fastapi.responses import FileResponse

from livetrack.errors import InputError
from livetrack.formats.messages import JobRequest
from livetrack_services.jobs import DONE, QueueFullError
from livetrack_services.service import Service
from livetrack_services.web.reading import as_json


def job_routes(service: Service) -> APIRouter:
    router, jobs = APIRouter(prefix="/api/jobs"), service.jobs

    def described(job: str) -> dict[str, object]:
        if (document := jobs.describe(job)) is None:
            raise HTTPException(404, f"there is no job {job!r}")
        return document

    async def change(job: str, action: Callable[[], None]) -> dict[str, object]:
        try:
            await asyncio.to_thread(action)
        except InputError as error:
            raise HTTPException(429 if isinstance(error, QueueFullError) else 422, str(error)) from None
        except sqlite3.Error as error:
            raise HTTPException(503, f"cannot write the journal ({error})") from None
        jobs.announce(job)
        return described(job)

    @router.post("", status_code=202)
    async def request_job(request: JobRequest) -> Response:
        """Queue a job. Sending the same request again is harmless."""
        return as_json(await change(request.id, lambda: jobs.submit(request, service.study)), 202)

    @router.get("")
    def all_jobs(limit: Annotated[int, Query(ge=1, le=1000)] = 100) -> Response:
        """The latest jobs, newest first."""
        return as_json([jobs.describe(job) for job in jobs.latest(limit)])

    @router.get("/{job}")
    def one_job(job: str) -> Response:
        """A job's state and progress, and in the end its summary and files."""
        return as_json(described(job))

    @router.delete("/{job}")
    async def cancel_job(job: str) -> Response:
        """Cancel a job that waits or runs."""
        described(job)
        return as_json(await change(job, lambda: jobs.cancel(job)))

    @router.get("/{job}/files/{name:path}")
    def job_file(job: str, name: str) -> Response:
        """One of the files of a job that is done."""
        folder = jobs.folder(job) if described(job)["state"] == DONE else None
        # Looked up among the files that are there, so no name can lead out of the folder.
        for path in folder.rglob("*") if folder else ():
            if folder and path.is_file() and path.relative_to(folder).as_posix() == name:
                return FileResponse(path, filename=path.name)
        raise HTTPException(404, f"job {job!r} has no file {name!r}")

    return router

"""The process of one job. It reads the journal as it stands, and reports in lines of JSON on standard output."""

import json
import logging
import math
import os
import sys
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from livetrack.errors import InputError

if TYPE_CHECKING:
    from livetrack.kalman.tracks import LightTrack
    from livetrack.tracking.archive import Archive

_FILES_LISTED = 200


def run_job(state: Path, job: str, out: Path, backend: str) -> dict[str, Any]:
    from livetrack.analysis.smooth import SmoothOptions, write_smooth
    from livetrack.fitting.fit import FitOptions, write_fit
    from livetrack.formats.messages import JobRequest
    from livetrack.kalman.analysis import fit_kalman
    from livetrack.kernels.choosing import choose_backend
    from livetrack.times import format_time, parse_interval
    from livetrack.tracking.archive import Archive
    from livetrack.tracking.workers import default_workers
    from livetrack_services.journal import Journal

    journal, done = Journal(state, read_only=True), 0.0
    study = journal.stored_study()
    request = JobRequest.model_validate_json(journal.db.value("SELECT request FROM jobs WHERE id = ?", (job,)))
    with journal.db.snapshot():
        end, logs = min(journal.service_time(), study.end), journal.logs()
        reported, gaps = journal.reported(), journal.gaps()
    # Silence counts as it does live. A logger's counts too, once a heartbeat says that its log is in.
    assumed = study.settings.service.assume_listening
    unheard = {one.receiver: -math.inf for one in study.deployments if not (assumed and one.live)}
    archive = Archive(
        study, logs, choose_backend(backend), loggers=True, end=end, reported=unheard | reported, gaps=gaps
    )
    if not (names := archive.released(request.fish or journal.setting("fish"))):
        raise InputError("none of these fish has been released yet")

    def report(share: float) -> None:
        nonlocal done
        done += share
        print(json.dumps(min(done, 1.0)), flush=True)

    summary: dict[str, Any] = {"fish": len(names), "until": format_time(end)}
    workers = max(default_workers() - 1, 1)
    failures = []
    if request.kind == "kalman":
        summary["fit"] = fit_kalman(_light_tracks(archive, names, bool(request.fish)), progress=report).write(out)
    elif request.kind == "smooth":
        every_s = parse_interval(request.every) if request.every else journal.setting("every_s")
        failures = write_smooth(archive, SmoothOptions(out=out, every_s=every_s), names, workers, report)
    else:
        failures = write_fit(archive, FitOptions(out=out, only=request.only), names, workers, report)
        summary["fitted"] = tomllib.loads((out / "fitted.toml").read_text("utf-8"))
    files = sorted(
        (path.relative_to(out).as_posix() for path in out.rglob("*") if path.is_file()),
        key=lambda name: ("/" in name, name),
    )
    return {"summary": summary | {"failed": dict(failures)}, "files": files[:_FILES_LISTED]}


def _light_tracks(archive: "Archive", names: list[str], needed: bool) -> list["LightTrack"]:
    """Each fish's release, the fixes that its tag has uplinked, and its recapture."""
    from livetrack.kalman.tracks import LightTrack
    from livetrack.tracking.soundings import Soundings

    tracks = []
    for fish in archive.study.select(names):
        fixes = Soundings(archive.models, fish, archive.log).fixes(fish.released, archive.end)
        if fixes:
            caught = [fish.recapture] if fish.recapture else []
            time, lon, lat, sd_m = zip((fish.released, fish.lon, fish.lat, None), *fixes, *caught, strict=True)
            tracks.append(LightTrack(fish.id, time, lon, lat, sd_m=sd_m, free_last=True))
        elif needed:
            raise InputError(f"the tag of fish {fish.id!r} has uplinked no fix")
    if not tracks:
        raise InputError("no tag has uplinked a fix")
    return tracks


def _give_way() -> None:
    """Take only the time that live tracking leaves."""
    with suppress(AttributeError, OSError):
        os.nice(19)
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


if __name__ == "__main__":
    _give_way()
    logging.basicConfig(format=f"%(levelname)s: job {sys.argv[2]}: %(message)s")
    try:
        result = run_job(Path(sys.argv[1]), sys.argv[2], Path(sys.argv[3]), sys.argv[4])
    except (InputError, OSError) as error:
        result = {"error": str(error)}
    print(json.dumps(result), flush=True)

"""The analyses in Python."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from livetrack.analysis.report.page import write_report
from livetrack.analysis.season.gathering import Findings, gather, smoothed_fish
from livetrack.analysis.season.options import USUAL_DEPTH_M, USUAL_PATHS, Time, season_options
from livetrack.kernels.choosing import choose_backend
from livetrack.study.logs import read_logs
from livetrack.study.study import Study
from livetrack.tracking.archive import Archive
from livetrack.tracking.cluster import where_to_work
from livetrack.tracking.workers import ignore_progress


class Season:
    """What `analyse` found. `tables` has a Polars frame for each file that `report` writes, by its name."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.tables: dict[str, pl.DataFrame] = dict(findings.tables)
        self.failed: list[str] = [failure.fish for failure in findings.failures]

    def write(self, out: str | Path) -> None:
        """Write report.html and its tables in a folder."""
        write_report(self._findings, Path(out))


def analyse(
    study: Study,
    *,
    fish: Sequence[str] | None = None,
    areas: str | Path | None = None,
    start: Time = None,
    end: Time = None,
    split: Time = None,
    currents: Sequence[str | Path] = (),
    depth_m: float = USUAL_DEPTH_M,
    every: str | None = None,
    paths: int = USUAL_PATHS,
    backend: str = "auto",
    workers: int | None = None,
    scheduler: str | None = None,
) -> Season:
    """Smooth a study's fish from its own logs, and analyse their tracks. The options are those of `report`.

    A large study is shared among new processes, so a script must call this under `if __name__ == "__main__":`.
    """
    options = season_options(
        study,
        every=every,
        paths=paths,
        areas=areas,
        start=start,
        end=end,
        split=split,
        currents=currents,
        depth_m=depth_m,
    )
    cores, backend = where_to_work(workers, scheduler, backend)
    archive = Archive(study, read_logs(study), choose_backend(backend), loggers=True)
    names = [fish] if isinstance(fish, str) else fish
    smoothed = smoothed_fish(archive, options, names, None, cores, ignore_progress)
    return Season(gather(archive, options, names, smoothed))

"""Smoothing a study's fish, and handing each to every analysis."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from livetrack.analysis.drawn import Drawn, draw_paths
from livetrack.analysis.season.contrasts import Contrasts
from livetrack.analysis.season.density import Density
from livetrack.analysis.season.efficiency import Efficiency
from livetrack.analysis.season.health import Health
from livetrack.analysis.season.options import MAX_PATH_POINTS, SeasonOptions
from livetrack.analysis.season.passage import Passage
from livetrack.analysis.season.places import Journey, Places
from livetrack.analysis.season.recapture import Recapture
from livetrack.analysis.season.residence import Presence, Residence
from livetrack.analysis.season.speeds import Speeds
from livetrack.analysis.season.surroundings import Surroundings
from livetrack.analysis.season.tables import Tables
from livetrack.errors import InputError
from livetrack.kernels.arrays import Array
from livetrack.times import format_time
from livetrack.tracking.archive import Archive, Cores
from livetrack.tracking.history import Shelf
from livetrack.tracking.replay import unused_rows
from livetrack.tracking.workers import Failure, OnProgress


@dataclass(frozen=True)
class Findings:
    """The tables, and what the report needs besides."""

    archive: Archive
    options: SeasonOptions
    chosen: Sequence[str] | None  # the fish that were asked for
    places: Places
    tables: Tables
    density: Density
    health: Health
    failures: list[Failure]


def smoothed_fish(
    archive: Archive,
    options: SeasonOptions,
    fish: Sequence[str] | None,
    scratch: Path | None,
    workers: Cores,
    on_progress: OnProgress,
) -> Iterator[Drawn | Failure]:
    """Nothing starts until the first is asked for."""
    job = partial(draw_paths, archive, options.every_s, options.paths, options.draws, Shelf(folder=scratch))
    yield from archive.each_fish(job, archive.released(fish), workers, on_progress, len(options.draws) or 1)


def gather(
    archive: Archive, options: SeasonOptions, fish: Sequence[str] | None, results: Iterable[Drawn | Failure]
) -> Findings:
    """All that can be wrong with the options is found before the first result is asked for."""
    study, spans = archive.study, _spans(archive, options, fish)
    start, end = spans.min(), spans.max()
    points = np.diff(spans.clip(options.start, options.end)).sum() / options.every_s * options.paths
    places = Places(study, options.areas)
    residence, speeds, passage = Residence(), Speeds(), Passage(study)
    contrasts = Contrasts(Surroundings(archive, options, start, end))
    density = Density(study.world, points)
    health = Health(study, unused_rows(study, archive.logs, archive.end, fish), options.every_s)
    others = (
        Presence(places, start, end, options.every_s, options.paths),
        density,
        Recapture(study, places.zones),
        Efficiency(study, places.zones),
        health,
    )
    failures = []
    for result in results:
        if isinstance(result, Failure):
            failures.append(result)
            continue
        journey = Journey(study, places, options, result)
        contrasts.add(journey, speeds.add(journey) | passage.add(journey), residence.add(journey))
        for analysis in others:
            analysis.add(journey)
    if failures and not health.heard:
        raise OSError(f"every fish failed, the first with {failures[0].cause}")
    tables: Tables = {}
    for source in (residence, speeds, passage, contrasts, *others):
        tables |= source.tables()
    return Findings(archive, options, fish, places, dict(sorted(tables.items())), density, health, failures)


def _spans(archive: Archive, options: SeasonOptions, names: Sequence[str] | None) -> Array:
    """When each track starts and ends, [fish, 2]."""
    chosen = [archive.study.fish[name] for name in archive.released(names)]
    if not chosen:
        raise InputError("no fish was released before the study's end, so there is nothing to analyse")
    for fish in chosen:
        if (archive.end_of(fish) - fish.released) / options.every_s * options.paths > MAX_PATH_POINTS:
            raise InputError(
                f"fish {fish.id}'s paths would have more than {MAX_PATH_POINTS:,} points; "
                "lengthen every, or ask for fewer paths"
            )
    spans = np.array([(fish.released, archive.end_of(fish)) for fish in chosen])
    start, end = spans.min(), spans.max()
    if options.start >= end or options.end <= start:
        raise InputError(f"the period is outside the tracks, which run from {format_time(start)} to {format_time(end)}")
    return spans

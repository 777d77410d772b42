"""From files of fixes to tracks that run from release to end."""

import logging
from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

import polars as pl

from livetrack.errors import InputError, suggestion
from livetrack.formats.dates import DateOrder
from livetrack.formats.light_tracks import ARGOS, LIGHT, read_fixes
from livetrack.formats.tables import ROW
from livetrack.kalman.tracks import MAX_FIXES, LightTrack
from livetrack.study.files import read_bytes
from livetrack.times import DAY, format_time, to_seconds

logger = logging.getLogger(__name__)

Place = tuple[datetime, float, float]  # time, lon, lat
Cut = datetime | Literal["pop-up", "none"]

MAX_TRACK_BYTES = 64 << 20
_TIME = pl.col("time")


def read_light_tracks(
    *paths: str | Path,
    release: Place | Mapping[str, Place] | None = None,
    recapture: Place | Mapping[str, Place] | None = None,
    cut: Cut | Mapping[str, Cut] = "pop-up",
    columns: Mapping[str, str] | None = None,
    date_order: DateOrder | None = None,
) -> list[LightTrack]:
    """A track for each animal in the files, named by its ID or else after its file.

    `release` and `recapture` add a known `(time, lon, lat)` at an end, and `cut` says where the fixes stop. Each is one
    value for all tracks, or a mapping from their names. Whatever is left out is logged.
    """
    groups = _groups([Path(path) for path in paths], columns or {}, date_order)
    names = [name for name, _, _ in groups]
    releases, recaptures, cuts = (_by_name(setting, names) for setting in (release, recapture, cut))
    tracks = []
    for name, path, rows in groups:
        try:
            tracks.append(_track(name, rows, releases.get(name), recaptures.get(name), cuts.get(name, "pop-up")))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    return tracks


def _groups(
    paths: list[Path], columns: Mapping[str, str], date_order: DateOrder | None
) -> list[tuple[str, Path, pl.DataFrame]]:
    groups, stems = [], Counter(path.stem for path in paths)
    for path in paths:
        if path.is_file() and path.stat().st_size > MAX_TRACK_BYTES:
            raise InputError(f"{path}: it is over {MAX_TRACK_BYTES >> 20} MB, too large to be a light-based track")
        rows = read_fixes(read_bytes(path), str(path), columns, date_order)
        if len(rows) > MAX_FIXES:
            raise InputError(f"{path}: it has {len(rows):,} fixes, and one fit takes at most {MAX_FIXES:,}")
        unnamed = path.stem if stems[path.stem] == 1 else path.with_suffix("").as_posix()
        groups += [(part["fish"][0] or unnamed, path, part) for part in rows.partition_by("fish")]
    return groups


def _by_name(setting: object, names: list[str]) -> Mapping[str, Any]:
    if not isinstance(setting, Mapping):
        return {} if setting is None else dict.fromkeys(names, setting)
    for name in setting:
        if name not in names:
            raise InputError(f"there is no track {name!r}; {suggestion(name, names)}")
    return setting


def _track(name: str, rows: pl.DataFrame, release: Place | None, recapture: Place | None, cut: Cut) -> LightTrack:
    def keep(wanted: pl.Expr, others: str) -> None:
        nonlocal rows
        before, rows = len(rows), rows.filter(wanted)
        if before > len(rows):
            logger.info("track %s: left out %d of its fixes, %s", name, before - len(rows), others)

    _note_oddities(name, rows)
    rows = rows.sort("time", maintain_order=True)
    keep(pl.struct("time", "lon", "lat", "sd_m").is_first_distinct(), "which repeat others")
    if release:
        keep(to_seconds(release[0]) <= _TIME, "from before the release")
        keep(~_is(release), "which is the release itself")
    if recapture:
        keep(to_seconds(recapture[0]) >= _TIME, "from after the recapture")
        keep(~_is(recapture), "which is the recapture itself")
    ends_early = isinstance(cut, datetime) and bool((rows["time"] > to_seconds(cut)).any())
    if isinstance(cut, datetime):
        keep(to_seconds(cut) >= _TIME, f"from after the cut at {format_time(cut)}")
    elif cut not in ("pop-up", "none"):
        raise InputError(f"the cut is a time, 'pop-up' or 'none', not {cut!r}")
    elif cut == "pop-up" and not recapture and (pop_up := _pop_up(name, rows)) is not None:
        keep(pl.int_range(pl.len()) <= pop_up, f"from after the pop-up at {format_time(rows['time'][pop_up])}")
    if not release and len(rows) and rows["type"][0] in (LIGHT, ARGOS):
        logger.warning("track %s: its first fix stands in for the release; give the true one with --release", name)
    fixes = [*_known(release), *rows.select("time", "lon", "lat", "sd_m").rows(), *_known(recapture)]
    time, lon, lat, sd_m = zip(*fixes, strict=True) if fixes else ((),) * 4
    ends_on_light = len(rows) > 0 and rows["type"][-1] == LIGHT
    return LightTrack(name, time, lon, lat, sd_m=sd_m, free_last=ends_early or ends_on_light)


def _note_oddities(name: str, rows: pl.DataFrame) -> None:
    steps = rows["time"].diff()
    if (steps < 0).any() and (steps > 0).any():  # a mistyped date could otherwise become the release unnoticed
        row = rows[ROW].filter(steps < 0)[0]
        logger.warning("track %s: row %d is earlier than the one before, so the rows were sorted", name, row)
    if blanks := len(rows) - len(rows.drop_nulls(["lon", "lat"])):
        logger.info("track %s: %d of its fixes lack a longitude or a latitude", name, blanks)


def _is(place: Place) -> pl.Expr:
    time, lon, lat = place
    same_lon = ((pl.col("lon") - lon + 180) % 360 - 180).abs() < 1e-9
    return (_TIME.eq(to_seconds(time)) & same_lon & pl.col("lat").eq(lat)).fill_null(False)


def _known(place: Place | None) -> list[tuple[float, ...]]:
    return [(to_seconds(place[0]), place[1], place[2], 0.0)] if place else []


def _pop_up(name: str, rows: pl.DataFrame) -> int | None:
    """The index of the fix where a pop-up tag surfaced: its first Argos fix, or a good one within a day of that."""
    rows = rows.with_row_index()
    light, argos = (rows.filter(pl.col("type") == kind) for kind in (LIGHT, ARGOS))
    if light.is_empty():
        if len(argos) and rows["instr"].str.contains("(?i)pat").any():
            raise InputError(
                f"track {name}: it has no light fixes, only Argos fixes from after the pop-up; use the Locations "
                "file that holds the GPE fixes, or --cut none to fit the drift of the tag"
            )
        return None
    argos = argos.filter(light["time"][0] < _TIME)  # earlier ones are tests on deck
    # A tag that is heard all along is towed or fixed to a fin, and never popped up.
    if argos.is_empty() or (light["time"] > argos["time"][0]).sum() > len(light) / 2:
        return None
    good = argos.filter(pl.col("quality").is_in(["1", "2", "3"]), argos["time"][0] + DAY >= _TIME)
    return int((argos if good.is_empty() else good)["index"][0])

"""The archival records that a study's fish table names."""

import polars as pl

from livetrack.formats.archives import ARCHIVE_COLUMNS, in_water, read_archive
from livetrack.study.files import read_bytes
from livetrack.study.study import Study
from livetrack.times import format_time

NO_ARCHIVES = pl.DataFrame(schema={"tag": pl.String} | dict.fromkeys(ARCHIVE_COLUMNS, pl.Float64))


def read_archives(study: Study) -> tuple[pl.DataFrame, list[str]]:
    """Each record under its fish's tag, trimmed to the time in the water, and the doubts about them."""
    settings, tables = study.settings, [NO_ARCHIVES]
    doubts: list[str] = []
    for fish in study.fish.values():
        if fish.archive is None:
            continue
        path, tag = study.files.folder / fish.archive, fish.archival_tag
        archive = read_archive(read_bytes(path), str(path), settings.calendar, tag=tag, encoding=settings.encoding)
        rows = archive.rows
        if settings.reading(path).swapped:
            rows = rows.with_columns(lon="lat", lat="lon")
        rows = in_water(rows, fish.released, fish.ends, deeper_than_m=study.sensing().in_water_m)
        doubts += archive.warnings
        if rows.is_empty() and len(archive.rows):
            span = " to ".join(format_time(archive.rows["time"][place]) for place in (0, -1))
            doubts.append(f"{path}: none of its rows, from {span}, is from when fish {fish.id} was in the water")
        elif study.ocean and not fish.likelihood and not rows["depth_m"].count() and not rows["lon"].count():
            doubts.append(f"{path}: it has no depths, without which it cannot be matched with the ocean's fields")
        fixes = rows.drop_nulls("lon").select("time", "lon", "lat", "sd_m").rows()
        if lost := [time for time, *fix in fixes if study.place_fix(*fix) is None]:
            doubts.append(
                f"{path}: {len(lost):,} fixes, the first at {format_time(lost[0])}, are far from the study's water "
                "and are not used"
            )
        tables.append(rows.select(pl.lit(tag).alias("tag"), *ARCHIVE_COLUMNS))
    return pl.concat(tables), doubts

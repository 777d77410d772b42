"""The receivers table of an export."""

from collections import defaultdict
from typing import Any

import numpy as np
import polars as pl

from livetrack.formats.frames import respelled
from livetrack.formats.places import great_circle_m
from livetrack.formats.tag_codes import Register, receiver_identity
from livetrack.importing.export import Export
from livetrack.times import DAY

COLUMNS = ("receiver", "station", "lon", "lat", "deployed", "recovered", "zone", "array", "range_m")
REACH_M = 100_000  # an export can list a whole network's receivers
_SAME_PLACE_M = 200
_INSTANT_S = 0.001


def listed_deployments(export: Export) -> pl.DataFrame:
    """Those in the export's own tables that have a sound place and time."""
    return _with_serials(_placed(export), _at_receivers(export))


def with_sites(heard: pl.DataFrame, listed: pl.DataFrame) -> pl.DataFrame:
    """Detections that name neither a station nor a position get the position of their deployment."""
    within = _within(_as_listed(heard, listed).sort("time", maintain_order=True), listed.with_row_index("number"))
    unplaced = pl.when(pl.col("station").is_null(), pl.col("site_lon").is_null())
    return within.with_columns(
        site_lon=unplaced.then("lon").otherwise("site_lon"), site_lat=unplaced.then("lat").otherwise("site_lat")
    ).select(heard.columns)


def receivers_table(export: Export, listed: pl.DataFrame, fish: pl.DataFrame) -> pl.DataFrame:
    """The listed deployments that bear on these fish. Where a detection gives another place, it is believed."""
    heard = _as_listed(_at_receivers(export), listed)
    listed = _one_at_a_time(listed, heard, export).with_row_index("number")
    heard = _within(heard.unique(["receiver", "time"], keep="first", maintain_order=True), listed)
    shown = _shown_by_detections(heard)
    export.note(shown["receiver"], "the detections show deployments that no table lists, of")
    used = listed.join(heard, "number", "semi")
    listed = _relevant(listed, pl.concat(one.select("lon", "lat") for one in (fish, used, shown)), fish, heard, export)
    receivers = pl.concat([_around(listed, shown), shown], how="diagonal")
    unplaced = heard.select("receiver").unique().join(receivers, "receiver", "anti").sort("receiver")
    export.note(unplaced["receiver"], "receivers whose positions must be filled in")
    return pl.concat([receivers.sort("receiver", "deployed"), unplaced], how="diagonal").select(COLUMNS)


def _at_receivers(export: Export) -> pl.DataFrame:
    """The detections, without OTN's rows for releases."""
    heard = export.tables["detections"].select("time", "receiver", "station", "array", "site_lon", "site_lat")
    return heard.drop_nulls("receiver").sort("time")


def _as_listed(heard: pl.DataFrame, listed: pl.DataFrame) -> pl.DataFrame:
    return heard.with_columns(respelled(heard["receiver"], Register(listed["receiver"], receiver_identity).name))


def _placed(export: Export) -> pl.DataFrame:
    stations = export.tables["stations"].unique("station", keep="first")
    rows = export.tables["deployments"].join(stations, "station", "left", suffix=" too", maintain_order="left")
    rows = rows.with_columns(pl.coalesce(name, f"{name} too") for name in ("lon", "lat", "array")).select(COLUMNS)
    sound = (pl.col("lon").abs() <= 360) & (pl.col("lat").abs() <= 90) & pl.col("deployed").is_not_null()
    sound = sound.fill_null(False) & (pl.col("recovered") >= pl.col("deployed")).fill_null(True)
    names = rows.filter(~sound).select(pl.coalesce("receiver", "station")).to_series()
    export.note(names, "deployments without a sound place or time are left out, of")
    return rows.filter(sound)


def _with_serials(listed: pl.DataFrame, heard: pl.DataFrame) -> pl.DataFrame:
    """A deployment that is listed by station alone gets the receiver that detected most there, or else its name."""
    listed = listed.with_row_index("number")
    nameless = listed.filter(pl.col("receiver").is_null()).select("number", "station", "deployed", "recovered")
    found = heard.drop_nulls("station").join_asof(
        nameless.sort("deployed"), left_on="time", right_on="deployed", by="station", check_sortedness=False
    )
    found = found.filter((pl.col("time") <= pl.col("recovered") + DAY).fill_null(True)).drop_nulls("number")
    serials = found.group_by("number").agg(serial=pl.col("receiver").mode().min())
    listed = listed.join(serials, "number", "left", maintain_order="left")
    return listed.with_columns(pl.coalesce("receiver", "serial", "station")).drop_nulls("receiver").select(COLUMNS)


def _one_at_a_time(listed: pl.DataFrame, heard: pl.DataFrame, export: Export) -> pl.DataFrame:
    """A deployment without an end stops at its last detection: after that, it may never have been read out."""
    listed = listed.sort("receiver", "deployed", "recovered", maintain_order=True)
    listed = listed.unique(["receiver", "deployed"], keep="last", maintain_order=True).with_row_index("number")
    last = _within(heard, listed).group_by("number").agg(last=pl.max("time"))
    listed = listed.join(last, "number", "left", maintain_order="left").with_columns(pl.coalesce("recovered", "last"))
    export.note(
        listed.filter(pl.col("recovered").is_null())["receiver"],
        "deployments with no end and no detections are left out, of",
    )
    following = pl.col("deployed").shift(-1).over("receiver")
    return listed.drop_nulls("recovered").with_columns(pl.min_horizontal("recovered", following)).select(COLUMNS)


def _within(heard: pl.DataFrame, listed: pl.DataFrame) -> pl.DataFrame:
    """With the `number`, `lon` and `lat` of the deployment that each detection falls in, and the one `before` it."""
    deployments = listed.select("receiver", "deployed", "recovered", "lon", "lat", before="number").sort("deployed")
    heard = heard.join_asof(deployments, left_on="time", right_on="deployed", by="receiver", check_sortedness=False)
    inside = pl.when((pl.col("time") <= pl.col("recovered")).fill_null(True))
    return heard.with_columns(inside.then(pl.col("lon", "lat")), number=inside.then("before"))


def _shown_by_detections(heard: pl.DataFrame) -> pl.DataFrame:
    """Each run of a receiver's detections at a place where no listed deployment has it."""
    heard = heard.filter(pl.col("site_lon").abs() <= 360, pl.col("site_lat").abs() <= 90)
    apart = great_circle_m(*(heard[name].to_numpy() for name in ("site_lon", "site_lat", "lon", "lat")))
    heard = heard.with_columns(unlisted=~(apart <= _SAME_PLACE_M)).sort("receiver", maintain_order=True)
    run = pl.struct("receiver", "site_lon", "site_lat", "before", "unlisted").rle_id()
    return (
        heard.with_columns(run=run)
        .filter("unlisted")
        .group_by("run", maintain_order=True)
        .agg(
            pl.first("receiver", "station", "array"),
            lon=pl.first("site_lon"),
            lat=pl.first("site_lat"),
            deployed=pl.min("time"),
            recovered=pl.max("time"),
        )
    )


def _relevant(
    listed: pl.DataFrame, places: pl.DataFrame, fish: pl.DataFrame, heard: pl.DataFrame, export: Export
) -> pl.DataFrame:
    times = pl.concat([fish["released"], heard["time"]])
    if places.is_empty() or times.is_empty():
        return listed
    near, lon, lat = np.zeros(len(listed), bool), listed["lon"].to_numpy(), listed["lat"].to_numpy()
    for place in places.select(pl.all().round(2)).unique().iter_rows():
        near |= great_circle_m(lon, lat, *place) <= REACH_M
    kept = listed.filter(near).filter(pl.col("recovered") >= times.min(), pl.col("deployed") <= times.max())
    if left_out := len(listed) - len(kept):
        export.notes.append(
            f"{left_out:,} deployments are left out: from before or after the study, "
            f"or over {REACH_M // 1000} km from any release or detection"
        )
    return kept


def _around(listed: pl.DataFrame, shown: pl.DataFrame) -> pl.DataFrame:
    """The listed deployments, without the times in which their receivers are shown to be elsewhere."""
    elsewhere = defaultdict(list)
    for receiver, *span in shown.select("receiver", "deployed", "recovered").iter_rows():
        elsewhere[receiver].append(span)
    pieces: list[dict[str, Any]] = []
    for row in listed.iter_rows(named=True):
        start, end = row["deployed"], row["recovered"]
        for first, last in elsewhere[row["receiver"]]:
            if first <= end and last >= start:
                pieces.append(row | {"deployed": start, "recovered": first - _INSTANT_S})
                start = last + _INSTANT_S
        pieces.append(row | {"deployed": start})
    return pl.DataFrame(pieces, listed.schema).filter(pl.col("recovered") >= pl.col("deployed"))

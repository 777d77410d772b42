"""The tables in the networks' exports, each brought to the columns of its kind."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import polars as pl

from livetrack.formats import detections, vendors
from livetrack.formats.tables import Column, Layout, Table
from livetrack.times import DAY

_TIMES = ("deployed", "recovered", "downloaded", "valid_until", "released", "recaptured", "expires", "time")
_IDS = ("receiver", "station", "fish", "tag", "other_tag", "space")
_TEXTS = ("array", "zone", "group", "sensor", "status", "measure", "length_unit", "weight_unit", "unit")
_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_GRAMS = {"g": 1.0, "kg": 1000.0, "lb": 453.6}


def kind_of(name: str) -> Any:
    return "time" if name in _TIMES else "id" if name in _IDS else "text" if name in _TEXTS else "number"


def _columns(**titles: str) -> list[Column]:
    """Each column by its heading. A bar separates the headings that are in use."""
    split = {name: title.split("|") for name, title in titles.items()}
    return [Column(name, kind_of(name), title=first, aliases=tuple(rest)) for name, (first, *rest) in split.items()]


def _layout(name: str, marks: str, *steps: pl.Expr, timezone: str | None = "UTC", **titles: str) -> Layout:
    return Layout(name, _columns(**titles), tuple(marks.split()), timezone, finish=_then(lambda one: one.rows, *steps))


def _then(finish: Callable[[Table], pl.DataFrame], *steps: pl.Expr) -> Callable[[Table], pl.DataFrame]:
    return lambda table: finish(table).with_columns(steps)


def _in_units(name: str, unit: str, factors: dict[str, float]) -> pl.Expr:
    factor = pl.col(unit).str.to_lowercase().replace_strict(factors, default=None, return_dtype=pl.Float64)
    return (pl.col(name) * factor).round(3)


_WITHOUT_NOTE = pl.col("station").str.replace(r"\s*\(lost.*\)$", "")
_OTN_RECOVERY = pl.col("status").str.extract(r"(\d{4}-\d\d-\d\d)").str.to_date("%F", strict=False).dt.epoch("s")

DEPLOYMENTS = (
    _layout(
        "actel deployments", "Receiver Station.name Start Stop", timezone=None,
        receiver="Receiver", station="Station.name", deployed="Start", recovered="Stop",
    ),
    _layout(
        "ETN deployments", "deployment_id receiver_id deploy_date_time",
        pl.coalesce("valid_until", "recovered", "downloaded").alias("recovered"),
        receiver="receiver_id", station="station_name", lon="deploy_longitude", lat="deploy_latitude",
        deployed="deploy_date_time", recovered="recover_date_time", downloaded="download_date_time",
        valid_until="valid_data_until_date_time",
    ),
    _layout(
        "GLATOS receivers", "ins_serial_no deploy_date_time deploy_lat",
        receiver="ins_serial_no", station="station", array="glatos_array", lon="deploy_long", lat="deploy_lat",
        deployed="deploy_date_time", recovered="recover_date_time",
    ),
    # It names no serials. Its recovery is a date with remarks, and nothing is known after the last download.
    _layout(
        "OTN deployments", "station_name stn_lat deploy_date last_download", _WITHOUT_NOTE,
        pl.when(pl.col("downloaded").is_not_null() & ~pl.col("unit").is_in(["envrn", "trnm"]).fill_null(False))
        .then(pl.min_horizontal("downloaded", _OTN_RECOVERY)).alias("recovered"),
        station="station_name", array="collectioncode", lon="stn_long", lat="stn_lat", deployed="deploy_date",
        downloaded="last_download", status="recovery_date", unit="instrumenttype",
    ),
    _layout(
        "IMOS receiver deployments", "receiver_name receiver_deployment_datetime",
        receiver="receiver_name", station="station_name", array="installation_name",
        lon="receiver_deployment_longitude", lat="receiver_deployment_latitude",
        deployed="receiver_deployment_datetime", recovered="receiver_recovery_datetime",
    ),
)  # fmt: skip
STATIONS = (
    _layout(
        "actel stations", "Station.name Array Type",
        station="Station.name", array="Array", zone="Section", range_m="Range",
        lon="Longitude", lat="Latitude", x="x", y="y", status="Type",
    ),
)  # fmt: skip
ANIMALS = (
    _layout(
        "actel biometrics", "Release.date Signal", pl.col("tag").str.extract(r"^([^|]*)").alias("fish"), timezone=None,
        tag="Signal", space="Code.space", released="Release.date", station="Release.site", group="Group",
        length_mm="Total.Length.mm|Length.mm|Fork.Length.mm", weight_g="Mass.g|Weight.g",
    ),
    _layout(
        "ETN animals", "animal_id acoustic_tag_id release_date_time",
        pl.concat_str("tag", "other_tag", separator=",", ignore_nulls=True).replace("", None),
        _in_units("length_mm", "length_unit", _MM), _in_units("weight_g", "weight_unit", _GRAMS),
        fish="animal_id", tag="acoustic_tag_id", other_tag="acoustic_tag_id_alternative", group="scientific_name",
        released="release_date_time", lon="release_longitude", lat="release_latitude",
        recaptured="recapture_date_time", length_mm="length1", length_unit="length1_unit", weight_g="weight",
        weight_unit="weight_unit",
    ),
    _layout(
        "IMOS transmitter deployments", "transmitter_id transmitter_deployment_id transmitter_deployment_datetime",
        (pl.col("released") + pl.col("life_days") * DAY).alias("expires"),
        fish="transmitter_deployment_id", tag="transmitter_id", group="species_scientific_name",
        released="transmitter_deployment_datetime", lon="transmitter_deployment_longitude",
        lat="transmitter_deployment_latitude", recaptured="transmitter_recovery_datetime",
        life_days="transmitter_estimated_battery_life", sensor="transmitter_sensor_type",
        slope="transmitter_sensor_slope", intercept="transmitter_sensor_intercept",
    ),
)  # fmt: skip
TAGS = (
    _layout(
        "ETN tags", "tag_serial_number acoustic_tag_id sensor_slope",
        tag="acoustic_tag_id", expires="battery_estimated_end_date", sensor="sensor_type", slope="sensor_slope",
        intercept="sensor_intercept", min_delay_s="step1_min_delay", max_delay_s="step1_max_delay",
    ),
)  # fmt: skip
MEASUREMENTS = (
    _layout(
        "IMOS measurements", "transmitter_deployment_id measurement_type measurement_value",
        pl.when(pl.col("measure").str.contains("(?i)length")).then(_in_units("size", "unit", _MM)).alias("length_mm"),
        pl.when(pl.col("measure").str.contains("(?i)weight")).then(_in_units("size", "unit", _GRAMS)).alias("weight_g"),
        fish="transmitter_deployment_id", measure="measurement_type", size="measurement_value", unit="measurement_unit",
    ),
)  # fmt: skip

# What a network repeats in each detection about its receiver and its animal.
_ABOUT_DETECTIONS: dict[str, tuple[list[Column], list[pl.Expr]]] = {
    vendors.ETN: (
        _columns(
            station="station_name", site_lon="deploy_longitude", site_lat="deploy_latitude", fish="animal_id",
            group="scientific_name",
        ),
        [],
    ),
    vendors.GLATOS: (
        _columns(
            station="station", array="glatos_array", site_lon="deploy_long", site_lat="deploy_lat", fish="animal_id",
            group="common_name_e", released="utc_release_date_time", release_lon="release_longitude",
            release_lat="release_latitude", length_mm="length", weight_g="weight",
        ),
        [(pl.col("length_mm", "weight_g") * 1000).round(3)],
    ),
    vendors.OTN: (
        _columns(
            station="station", site_lon="decimalLongitude|longitude", site_lat="decimalLatitude|latitude",
            fish="catalogNumber", group="scientificName",
        ),
        [
            _WITHOUT_NOTE,
            # The position of a receiver that broke loose is where it was found.
            pl.when(~pl.col("station").str.contains(r"\(lost").fill_null(False)).then(pl.col("site_lon", "site_lat")),
            pl.when(pl.col("receiver").is_null()).then("time").alias("released"),
            pl.when(pl.col("receiver").is_null()).then("site_lon").alias("release_lon"),
            pl.when(pl.col("receiver").is_null()).then("site_lat").alias("release_lat"),
        ],
    ),
    vendors.IMOS: (
        _columns(
            station="station_name", array="installation_name", site_lon="receiver_deployment_longitude",
            site_lat="receiver_deployment_latitude", fish="transmitter_deployment_id", group="species_scientific_name",
            released="transmitter_deployment_datetime", release_lon="transmitter_deployment_longitude",
            release_lat="transmitter_deployment_latitude", sensor="transmitter_sensor_type",
            slope="transmitter_sensor_slope", intercept="transmitter_sensor_intercept",
        ),
        [],
    ),
}  # fmt: skip


def _with_metadata(layout: Layout) -> Layout:
    columns, steps = _ABOUT_DETECTIONS.get(layout.name, ([], []))
    return replace(layout, columns=[*layout.columns, *columns], finish=_then(layout.finish, *steps))


DETECTIONS = tuple(map(_with_metadata, detections.LAYOUTS))

"""How receivers' programs and tracking networks lay out their detections."""

from dataclasses import replace

import polars as pl

from livetrack.formats.tables import Column, Layout, Table

VUE, FATHOM, THELMA = "an Innovasea VUE export", "an Innovasea Fathom export", "a Thelma ComPort export"
ACTEL, ETN, GLATOS = "an actel log", "an ETN export", "a GLATOS export"
OTN, IMOS = "an OTN extract", "an IMOS export"
RAW = "ADC"


def _time(title: str, *aliases: str) -> Column:
    return Column("time", "time", required=True, title=title, aliases=aliases)


def _id(name: str, title: str, *aliases: str, required: bool = True) -> Column:
    return Column(name, "id", required=required, title=title, aliases=aliases)


def _number(name: str, title: str, *aliases: str) -> Column:
    return Column(name, "number", title=title, aliases=aliases)


_SENSOR = _number("value", "Sensor Value"), Column("unit", "text", title="Sensor Unit")
_RAW_UNIT = pl.when(pl.col("value").is_not_null()).then(pl.lit(RAW)).alias("unit")


def _with_code_space(table: Table) -> pl.DataFrame:
    code = (pl.col("space") + "-" + pl.col("tag")).str.replace(r"(?i)-69 ?kHz-", "-")
    whole = pl.col("tag").str.contains("-", literal=True) | pl.col("space").is_null()
    return table.rows.with_columns(tag=pl.when(whole).then("tag").otherwise(code)).drop("space")


def _finish_thelma(table: Table) -> pl.DataFrame:
    """The first column may be in local time, so the Unix time is used. Rows of the receiver's own sensors go."""
    no_tag = pl.col("tag").is_null() | (pl.col("tag") == "-")
    no_code = pl.col("space").is_null() | (pl.col("space") == "-")
    own_sensor = (no_tag & no_code) | pl.col("space").str.contains("(?i)sensor").fill_null(False)
    table = replace(table, rows=table.rows.filter(~own_sensor))
    table.refuse(table.rows.filter(no_tag), "the ID is empty")
    table.refuse(
        table.rows.filter(~pl.col("unix").str.contains(r"^[0-9]{1,10}([.,][0-9]+)?$")),
        "the Unix timestamp is not a number of seconds with all its digits",
    )
    ms = (pl.col("unix").str.replace(",", ".").cast(pl.Float64) * 1000).round()
    ms = pl.when(pl.col("ms").is_null()).then(ms).otherwise(ms // 1000 * 1000 + pl.col("ms"))
    rows = _with_code_space(table)
    return rows.with_columns(_RAW_UNIT, time=rows.select(ms).to_series().to_numpy() / 1000).drop("unix", "ms")


def _finish_fathom(table: Table) -> pl.DataFrame:
    snr = (pl.col("signal") - pl.col("noise")).round(2)
    return _calibrated_or_raw(table.rows).with_columns(snr=snr).drop("signal", "noise")


def _finish_otn(table: Table) -> pl.DataFrame:
    """A release is a row with the word for its receiver; here it has none. A note may follow a serial."""
    released = pl.col("receiver").str.contains("(?i)^release$")
    serial = pl.col("receiver").str.replace(r"\s*\(.*\)$", "")
    return _calibrated_or_raw(table.rows).with_columns(receiver=pl.when(~released).then(serial))


def _calibrated_or_raw(rows: pl.DataFrame) -> pl.DataFrame:
    raw = pl.col("value").is_null() & pl.col("raw").is_not_null()
    return rows.with_columns(
        value=pl.coalesce("value", "raw"), unit=pl.when(raw).then(pl.lit(RAW)).otherwise("unit")
    ).drop("raw")


_FATHOM = (
    _time("Device Time (UTC)"),
    _id("receiver", "Serial Number"),
    _id("tag", "Full ID"),
    *_SENSOR,
    _number("raw", "Raw Data"),
    _number("signal", "Signal Strength (dB)"),
    _number("noise", "Noise (dB)"),
)
_THELMA = (
    Column("unix", "text", required=True, title="Unix Timestamp (UTC)", aliases=("Unix Timestamp",)),
    Column("ms", "number", low=0, high=999, title="Millisecond"),
    _id("receiver", "Receiver", "TBR Serial Number"),
    _id("space", "Protocol", "CodeType", required=False),
    _id("tag", "ID", required=False),
    _number("value", "Data"),
    _number("snr", "SNR", "Signal to Noise Ratio"),
)
_ACTEL = (_time("Timestamp"), _id("receiver", "Receiver"), _id("space", "CodeSpace"), _id("tag", "Signal"), *_SENSOR)
_ETN = (
    _time("date_time"),
    _id("receiver", "receiver_id"),
    _id("tag", "acoustic_tag_id"),
    *_SENSOR,
    _number("snr", "signal_to_noise_ratio"),
)
_GLATOS = (
    _time("detection_timestamp_utc"),
    _id("receiver", "receiver_sn"),
    _id("space", "transmitter_codespace"),
    _id("tag", "transmitter_id"),
    *_SENSOR,
)
_OTN = (
    _time("dateCollectedUTC", "datecollected"),
    _id("receiver", "receiver"),
    _id("tag", "tagName"),
    *_SENSOR,
    _number("raw", "sensorRaw"),
)
_IMOS = (
    _time("detection_datetime"),
    _id("receiver", "receiver_name"),
    _id("tag", "transmitter_id"),
    _number("value", "transmitter_sensor_value", "transmitter_sensor_raw_value"),
    Column("unit", "text", title="transmitter_sensor_unit"),
)
_VUE = (_id("receiver", "Receiver"), _id("tag", "Transmitter"), *_SENSOR)
DATE = Column("date", "text", aliases=("Date (UTC)",))

# Each gives time, receiver and tag, and may give value, unit and snr. The positions in these files are those of
# moorings, so they are not read: in a detection, a position marks a receiver that moves.
LAYOUTS = (
    *(Layout(FATHOM, _FATHOM, (f"{kind}_DESC",), "UTC", kind, _finish_fathom) for kind in ("DET", "DET_SENS")),
    Layout(FATHOM, _FATHOM, ("Raw Data",), "UTC", finish=_finish_fathom),
    Layout(THELMA, _THELMA, ("ID",), finish=_finish_thelma),
    Layout(ACTEL, _ACTEL, timezone="UTC", finish=_with_code_space),
    Layout(ETN, _ETN, timezone="UTC"),
    Layout(GLATOS, _GLATOS, timezone="UTC", finish=_with_code_space),
    Layout(OTN, _OTN, timezone="UTC", finish=_finish_otn),
    Layout(IMOS, _IMOS, timezone="UTC"),
    Layout(VUE, (_time("Date and Time"), *_VUE)),
    Layout(VUE, (replace(_time("Time"), date=DATE.name), DATE, *_VUE), ("Transmitter Serial",)),
)

"""Vendors' and networks' layouts of detections, in every container."""

import csv
import gzip
import io
import zipfile
from datetime import UTC, datetime, time

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack.formats import vendors
from livetrack.formats.dates import Calendar
from livetrack.formats.detections import read_detections
from livetrack.formats.merging import merge_detections
from livetrack.formats.places import Reading
from livetrack.formats.tables import Column, read_table
from livetrack.importing.conversion import write_converted
from livetrack.times import format_time

# The layouts that are in UTC must ignore the study's zone.
IN_TOKYO = Reading(Calendar("Asia/Tokyo"))
EXPECTED = [(1715927400, "4711", "A69-1303-12", None), (1715927465.25, "4711", "A69-9002-7", 33)]
FATHOM_COLUMNS = "Device Time (UTC),Time,Model,Serial Number,Full ID,ID,Raw Data,Signal Strength (dB),Noise (dB)"
LOGS = {
    vendors.VUE: """\
Date and Time (UTC),Receiver,Transmitter,Transmitter Name,Transmitter Serial,Sensor Value,Sensor Unit,Latitude,Longitude
2024-05-17 06:30:00,4711,A69-1303-12
2024-05-17 06:31:05.250,4711,A69-9002-7,,,33,ADC,+0,+0
""",
    vendors.FATHOM: f"""\
\ufeffVEMCO DATA LOG,2.0.0,vdat-9
RECORD TYPE,FIELD,FIELD,FIELD
CFG_TRANSMITTER_DESC,Device Time (UTC),Time,Model,Serial Number,Full ID,a,b,c,d,e,f,g
DET_DESC,{FATHOM_COLUMNS}
DET_SENS_DESC,{FATHOM_COLUMNS},Sensor Value,Sensor Unit
CFG_TRANSMITTER,2024-05-01 00:00:00,,VR2Tx,4711,A69-1601-60000,1,2,3,4,5,"6, and more",7
DET,2024-05-17 06:30:00.000000,2024-05-17 08:30:00,VR2Tx,4711,A69-1303-12,12,,80.5,40
DET_SENS,2024-05-17 06:31:05.250000,2024-05-17 08:31:05,VR2Tx,4711,A69-9002-7,7,33,,,,
""",
    vendors.THELMA: """\
Date and Time (UTC),Unix Timestamp (UTC),ID,Data,Protocol,SNR,Receiver
2024-05-17T06:30:00Z,1715927400,12,,A69-1303-69kHz,20,4711
2024-05-17T06:31:05Z,1715927465.250,7,33,A69-9002-69kHz,21,4711
""",
    vendors.THELMA + ", older": """\
Date and Time (local),TBR Serial Number,Unix Timestamp UTC,Millisecond,CodeType,Id,Data,Signal to Noise Ratio
17.05.2024 08:30:00,4711,1715927400,0,A69-1303,12,-,20
17.05.2024 08:31:00,4711,1715927460,-,-,-,-,-
17.05.2024 08:31:05,4711,1715927465,250,A69-9002,7,33,21
""",
    vendors.ACTEL: """\
"Timestamp","Receiver","CodeSpace","Signal","Sensor.Value","Sensor.Unit"
2024-05-17 06:30:00,4711,"A69-1303",12,NA,NA
2024-05-17 06:31:05.25,4711,"A69-9002",7,33,"ADC"
""",
    vendors.ETN: """\
detection_id,date_time,acoustic_tag_id,receiver_id,deploy_latitude,deploy_longitude,sensor_value
1,2024-05-17T06:30:00Z,A69-1303-12,4711,60,10,
2,2024-05-17T06:31:05.25Z,A69-9002-7,4711,60,10,33
""",
    vendors.GLATOS: """\
animal_id,detection_timestamp_utc,transmitter_codespace,transmitter_id,sensor_value,receiver_sn
1,2024-05-17 06:30:00,A69-1303,12,NA,4711
2,2024-05-17 06:31:05.25,A69-9002,7,33,4711
""",
    vendors.OTN: """\
catalogNumber,station,receiver,tagName,sensorRaw,sensorValue,dateCollectedUTC,decimalLongitude,decimalLatitude,citation
A,S1,4711,A69-1303-12,,,2024-05-17 06:30:00,10,60,"One, and
another"
B,S1(lost/found),4711(lost/found),A69-9002-7,33,,2024-05-17 06:31:05.25,10,60,
""",
    vendors.OTN + ", older": """\
catalognumber,station,receiver,tagname,sensorraw,sensorvalue,datecollected,timezone,longitude,latitude
A,Pier,release,A69-1303-12,,,2024-05-01 12:00:00,UTC,10,60
A,S1,4711,A69-1303-12,,,2024-05-17 06:30:00,UTC,10,60
B,S1,4711,A69-9002-7,110,33,2024-05-17 06:31:05.25,UTC,10,60
""",
    vendors.IMOS: """\
detection_datetime,transmitter_id,tag_id,receiver_id,receiver_name,transmitter_sensor_value
2024-05-17T06:30:00Z,A69-1303-12,901,902,4711,NA
2024-05-17T06:31:05.25Z,A69-9002-7,903,902,4711,33
""",
    "": """\
Date,Time (UTC+02:00),Receiver,Transmitter,Sensor value
2024-05-17,08:30:00,4711,A69-1303-12,
2024-05-17,08:31:05.25,4711,A69-9002-7,33
""",
}  # fmt: skip


def workbook(**sheets):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"strings_to_numbers": True, "default_date_format": "yyyy-mm-dd hh:mm"}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return data.getvalue()


def parquet(table):
    data = io.BytesIO()
    table.write_parquet(data)
    return data.getvalue()


def zipped(text):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("about.txt", "What is in this file")
        archive.writestr("log.csv", text)
    return data.getvalue()


def resaved(text, **dialect):
    stream = io.StringIO()
    csv.writer(stream, **dialect).writerows(csv.reader(io.StringIO(text.lstrip("\ufeff"))))
    return stream.getvalue()


CONTAINERS = {
    "text": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
    "semicolons": lambda text: resaved(text, delimiter=";", quoting=csv.QUOTE_ALL).encode("utf-16"),
    "workbook": lambda text: workbook(notes=[["Spring"]], log=list(csv.reader(io.StringIO(text)))),
}


def records(data, reading=IN_TOKYO):
    return merge_detections(read_detections(data, "log", reading)).select("time", "receiver", "tag", "value").rows()


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("layout", LOGS)
def test_every_layout_gives_the_same_detections(layout, container):
    data = CONTAINERS[container](LOGS[layout])
    tables = read_detections(data, "log", IN_TOKYO)
    assert {table.layout for table in tables} == {layout.removesuffix(", older")}
    assert not any(table.rows["lon"].count() or table.warnings for table in tables)
    assert records(data) == EXPECTED


def test_typed_cells_of_parquet_and_workbooks():
    times = [datetime.fromtimestamp(row[0], UTC) for row in EXPECTED]
    table = pl.DataFrame({"time": times, "receiver": [4711.0] * 2, "tag": [row[2] for row in EXPECTED]})
    table = table.with_columns(pl.col("tag").cast(pl.Categorical), value=pl.Series([None, 33]), extra=[1, 2])
    local = table.with_columns(pl.col("time").dt.convert_time_zone("Asia/Tokyo"))
    for saved in (table, local, local.with_columns(pl.col("time").dt.replace_time_zone(None))):
        assert records(parquet(saved)) == EXPECTED
    rows = [[], ["date", "time", "receiver", "tag"], [datetime(2024, 5, 17), time(15, 30), 4711, "A69-1303-12"]]
    assert records(workbook(log=rows)) == EXPECTED[:1]
    with pytest.raises(InputError, match="log, row 4: time 'noon' is not a time"):
        records(workbook(log=[*rows, [None, "noon", 1, 2]]))


@pytest.mark.parametrize("data", [parquet(pl.DataFrame({"a": range(99)})), workbook(a=[[1]]), zipped("a")])
def test_a_container_that_is_cut_short_is_refused(data):
    with pytest.raises(InputError, match=r"^log: "):
        records(data[:-40])


@given(st.sampled_from(list(LOGS)), st.sampled_from(list(CONTAINERS)), st.floats(0, 1), st.binary(max_size=4))
def test_a_garbled_log_is_read_or_refused(layout, container, where, junk):
    data = CONTAINERS[container](LOGS[layout])
    start = int(where * len(data))
    try:
        assert all(None not in row[:3] for row in records(data[:start] + junk + data[start + 2 :]))
    except InputError as error:
        assert str(error).startswith("log")


def test_each_sheet_of_a_log_is_read_but_only_one_of_another_table():
    header = ["time", "receiver", "tag"]
    book = workbook(a=[header, [1715927400, 1, 2]], b=[header, [1715927400, 3, 4]], c=[["receiver", "lon", "lat"], [9]])
    assert [row[1] for row in records(book)] == ["1", "3"]
    (table,) = read_detections(workbook(a=[header], b=[["time", "receiver", "code"]]), "log", IN_TOKYO)
    assert "log, sheet b, row 1: no column 'tag'" in table.warnings[0]
    columns = [Column("receiver", "id", required=True), Column("lon", "number")]
    assert read_table(book, "book", columns, Calendar()).rows["receiver"].to_list() == ["9"]
    with pytest.raises(InputError, match="book, sheet a and book, sheet b could both be"):
        read_table(book, "book", [Column("tag", "id", required=True)], Calendar())


def test_an_unknown_layout_names_the_nearest():
    with pytest.raises(InputError, match=r"no column 'receiver_sn', as a GLATOS export has; .* are: animal_id, "):
        records(LOGS[vendors.GLATOS].replace("receiver_sn", "logger").encode())
    with pytest.raises(InputError, match="row 2: the Unix timestamp is not"):
        records(LOGS[vendors.THELMA].replace("1715927400", "1.72E+09").encode())
    with pytest.raises(InputError, match="export it from there as CSV"):
        read_detections(b"\0\1", "VR2W_4711.vrl", IN_TOKYO)


def test_convert_merges_downloads_and_reads_its_own_output(tmp_path):
    whole_seconds = (
        "time,receiver,tag\n2024-05-17T06:30:00Z,VR2W-4711,R64K-12\n2024-05-17T06:31:05Z,VR2W-4711,A69-9002-7"
    )
    for name, text in (("a", LOGS[vendors.VUE]), ("b", LOGS[vendors.FATHOM]), ("c", whole_seconds)):
        (tmp_path / name).write_text(text, "utf-8")
    for files in ("abc", "d"):
        write_converted([tmp_path / name for name in files], {}, stream := io.BytesIO())
        assert stream.getvalue().decode().splitlines() == [
            "time,receiver,tag,value,snr,unit",
            "2024-05-17T06:30:00Z,VR2W-4711,A69-1303-12,,40.5,",
            "2024-05-17T06:31:05.250Z,VR2W-4711,A69-9002-7,33.0,,ADC",
        ]
        (tmp_path / "d").write_bytes(stream.getvalue())


@pytest.mark.parametrize(
    ("name", "count", "time", "receiver", "tag"),
    [
        ("vue_12col_bom.head.csv", 2000, ["Date and Time (UTC)"], "Receiver", ["Transmitter"]),
        ("vue_10col_milliseconds.csv", 15_373, ["Date and Time (UTC)"], "Receiver", ["Transmitter"]),
        ("thelma_reformatted_TBR_6741.csv", 6341, ["Date", "Time (UTC)"], "Receiver", ["Transmitter"]),
        ("otn_detections_new.head.csv", 500, ["dateCollectedUTC"], "receiver", ["tagName"]),
        ("IMOS_detections.csv", 597, ["detection_datetime"], "receiver_name", ["transmitter_id"]),
        (
            "glatos_detections.head.csv",
            1000,
            ["detection_timestamp_utc"],
            "receiver_sn",
            ["transmitter_codespace", "transmitter_id"],
        ),
    ],
)
def test_every_record_of_a_real_sample(shared, name, count, time, receiver, tag):
    path = shared / "data" / "acoustic" / "formats" / name
    with path.open(encoding="utf-8-sig", newline="") as file:
        expected = [
            (
                format_time(datetime.fromisoformat(" ".join(map(row.get, time))).replace(tzinfo=UTC)),
                row[receiver].removesuffix("(lost/found)"),
                "-".join(map(row.get, tag)),
            )
            for row in csv.DictReader(file)
        ]
    (table,) = read_detections(path, name, IN_TOKYO)
    assert len(expected) == count
    assert [
        (format_time(time), *rest) for time, *rest in table.rows.select("time", "receiver", "tag").rows()
    ] == expected


@pytest.mark.parametrize("version", ["v1.0.0", "v2.0.0"])
def test_fathom_with_the_real_columns_of_every_record_type(shared, version):
    schema = pl.read_csv(shared / "data" / "acoustic" / "formats" / "fathom_csv_columns.csv").filter(version=version)
    cells = {"Device Time (UTC)": "2024-05-17 06:30:00", "Serial Number": "4711", "Full ID": "A69-1303-12"}
    headers = [titles for _, titles in schema.group_by("record_type", maintain_order=True).agg("column").rows()]
    rows = [[first.removesuffix("_DESC"), *(cells.get(title, "") for title in titles)] for first, *titles in headers]
    text = "\n".join(map(",".join, [["VEMCO DATA LOG", version[1:]], ["RECORD TYPE", "FIELD"], *headers, *rows]))
    assert all(len(table.rows) == 1 for table in read_detections(text.encode(), "log", IN_TOKYO))
    assert records(text.encode()) == EXPECTED[:1]


def test_every_table_in_a_zip_file_is_read_however_it_is_saved():
    def log(receiver):
        return f"time,receiver,tag\n1715927400,{receiver},T\n"

    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("a.csv", log("A"))
        archive.writestr("b.csv.gz", CONTAINERS["gzip"](log("B")))
        archive.writestr("c.XLSX", CONTAINERS["workbook"](log("C")))
        archive.writestr("~$c.XLSX", "the lock of an open workbook")
        archive.writestr("d.parquet", parquet(pl.read_csv(log("D").encode())))
    assert [row[1] for row in records(data.getvalue())] == ["A", "B", "C", "D"]


def test_a_zip_file_without_tables_says_so():
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("VR2W_4711.vrl", "\0")
    with pytest.raises(InputError, match="log: this zip file holds no tables"):
        records(data.getvalue())


def test_a_sheet_that_is_a_chart_does_no_harm():
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=log!$A$2:$A$2"})
        book.add_chartsheet().set_chart(chart)
        sheet = book.add_worksheet("log")
        sheet.write_row(0, 0, ["time", "receiver", "tag"])
        sheet.write_row(1, 0, [1715927400, "R", "T"])
    assert records(data.getvalue()) == [(1715927400, "R", "T", None)]

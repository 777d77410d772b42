import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack.formats.archives import ARCHIVE_COLUMNS, in_water, read_archive
from livetrack.formats.dates import Calendar
from livetrack.times import format_time

UTC = Calendar("UTC")
NOON = 1_715_947_200  # on 17 May 2024
OLD_STAR_ODDI = (
    "#0\tDate-time:\t5/28/2024 9:23:57 AM\r\n#7\tDate def.:\t0\t0\r\n"
    "#9\tChannel 1:\tTemperature(°F)\tTemp(°F)\t2\t1\r\n#10\tChannel 2:\tDepth(ft)\tDepth(ft)\t4\t2\r\n"
    "1\t02.11.24 12:00:00\t50.0\t100.0\r\n2\t04.11.24 12:00:00\t____\t200.0\r\n"
)
NEW_STAR_ODDI = (
    "#B\tCreated:\t18-05-2024 12:49:20\n#7\tDate def.:\tmm-dd-yyyy\t-\n"
    "##\tSeries\t0\tTemp(°C)\tclRed\t0\tTemp(°C)\t2\n##\tSeries\t1\tPressure(bar)\tclBlue\t1\tPres(bar)\t2\n"
    "##\tSeries\t2\tSound Velocity(m/sec)\t$00404080\t3\n#D\tData:\t2\n1\t05-06-2024\t12:00:00\t7.5\t1.234\t1480.5\n"
)


def read(text, calendar=UTC, **options):
    return read_archive(text.encode("cp1252"), "a.csv", calendar, **options)


def sample(shared, name, timezone="UTC"):
    path = shared / "data" / "archival" / name
    return read_archive(path.read_bytes(), path.name, Calendar(timezone))


@pytest.mark.parametrize("raw", ["07_1M11951", "08_1M11938"])
def test_the_raw_cod_files_give_the_authors_tables(shared, raw):
    ours = in_water(sample(shared, f"cod-gulf-of-maine/raw/{raw}.DAT", "America/New_York").rows)
    theirs = pl.read_csv(shared / "data" / "archival" / "cod-gulf-of-maine" / f"tag{raw[:2]}.csv")
    assert [format_time(time) for time in ours["time"]] == theirs["time"].to_list()
    assert ours.select("depth_m", "temperature_c").rows() == theirs.select("depth_m", "temp_c").rows()


@pytest.mark.parametrize(
    ("name", "timezone", "maker", "count", "time", "values"),
    [
        ("star-oddi-ctd/1S11412.DAT", "UTC", "Star-Oddi", 4880, "2021-08-09T15:30", (None, 9.98, 27.58)),
        ("cod-north-sea/raw/1459PRES.csv", "UTC", "TAGTALK", 7068, "1999-03-24T00:01", (-0.177, None, None)),
        ("lotek-yellowtail/D01464est.txt", "EST", "Lotek", 13_900, "2004-05-06T21:55", (75.6, 5.06, None)),
        (
            "wc-red-sea-196385/196385-Series.csv",
            None,
            "Wildlife Computers",
            21_928,
            "2020-01-11T10:11:15",
            (1.5, 25.5, None),
        ),
    ],
)
def test_makers_files(shared, name, timezone, maker, count, time, values):
    archive = sample(shared, name, timezone)
    assert (archive.format, len(archive.rows), archive.warnings) == (maker, count, ())
    assert archive.rows.schema == dict.fromkeys(ARCHIVE_COLUMNS, pl.Float64) and archive.rows["time"].is_sorted()
    assert archive.rows["time"][0] == np.datetime64(time, "s").astype(float)
    assert archive.rows.row(0)[1:4] == pytest.approx(values, abs=1e-3)


def test_light_fixes_are_not_taken_for_exact_ones(shared):
    with pytest.raises(InputError, match="only the Series is read"):
        sample(shared, "wc-blue-shark-141259/141259-Locations-GPE2.csv")


def test_a_tag_keeps_its_offset_when_the_clocks_change():
    archive = read(OLD_STAR_ODDI, Calendar("America/New_York", "mdy"))
    assert [format_time(time) for time in archive.rows["time"]] == ["2024-11-02T16:00:00Z", "2024-11-04T16:00:00Z"]
    assert archive.rows.row(0)[1:3] == pytest.approx((30.48, 10)) and "changes its clocks" in archive.warnings[0]


def test_the_newer_star_oddi_layout_states_its_dates_and_rows():
    archive = read(NEW_STAR_ODDI)
    assert format_time(archive.rows["time"][0]) == "2024-05-06T12:00:00Z"
    assert archive.rows.row(0)[1:3] == pytest.approx((12.34, 7.5)) and "promises 2 rows" in archive.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "time,depth_m,temperature_c\n2024-05-17T12:00:00Z,30.5,8\n",
        "Tag 7\n\nDate;Time;Depth (m);Temp (°C)\n17.05.2024;14:00;30,5;8\n",
        "Date/Time (UTC),Pressure [dbar],Temperature (K)\n2024-05-17 12:00,30.5,281.15\n",
        "date,time,depth,temp\n2024-05-17 00:00:00,2:00:00 PM,-30.5,8\n",
        "Date (UTC),Time,depth,temp\n2024-05-17,12:00,30.5,8\n",
        "Date,depth,temp\n17 May 2024 14:00,30.5,8\n",
        "by TAGTALK32\n[CSV DATA],\nTime (GMT),Pressure dbar,Temperature C\n17/05/2024 12:00,30.5,8\n",
        "date,time,depth,temp\n2024-05-17,2024-05-17 13:00+01:00,30.5,8\n",
        "time,depth,temp\n2024-05-17 14:00,30.5,\n2024-05-17 14:00,,8\n2024-05-17 15:00,NA,NA\n",
        "Ptt,Instr,Day,Time,Latitude,Longitude,Depth,Temperature\n1,MiniPAT,17-May-2024,12:00:00,5,5,30.5,8\n",
    ],
)
def test_the_same_sample_however_it_is_written(text):
    (row,) = read(text, Calendar("Europe/Oslo")).rows.rows()
    assert row == pytest.approx((NOON, 30.5, 8, None, None, None, None))


def test_one_tag_of_several_is_sorted_and_a_clash_is_named():
    text = f"tag,time,depth_m,lon,lat,sd_m\nA,{NOON + 9},,5,60,100\nB,{NOON},1,,,\nA,{NOON},2,,,\nA,{NOON},3,,,\n"
    archive = read(text, tag="A")
    assert archive.rows.rows() == [(NOON, 2, *[None] * 5), (NOON + 9, None, None, None, 5, 60, 100)]
    assert "row 5: an earlier row has the same time" in archive.warnings[0]
    with pytest.raises(InputError, match="records of 2 tags"):
        read(text, tag="C")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,depth_m\n", "no rows with depth_m"),
        ("depth_m\n4\n", "no column 'time'"),
        ("time,pressure\n2024-05-17T12:00Z,4\n", "has no unit"),
        ("time,depth_m\n2024-05-17T12:00Z,4\n\n,5\n", "row 4: time is empty"),
        ("time,depth_m\n2024-05-17T12:00Z,40\n2024-05-17T12:01Z,-999\n", "row 3: the depth is far above"),
        ("time,lon\n2024-05-17T12:00Z,4\n", "row 2: give both"),
        (OLD_STAR_ODDI, "row 5: time '02.11.24 12:00:00' has no time zone"),
        (OLD_STAR_ODDI + "3\t05.11.24 12:00:00\t5", "row 7: it is not a number, a date"),
        ("by TAGTALK32\nTime,Pressure dbar\n", r"no \[CSV DATA\]"),
    ],
)
def test_mistakes_are_named(text, cause):
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}"):
        read(text, Calendar())


@given(st.sampled_from([OLD_STAR_ODDI, NEW_STAR_ODDI, "date,time,depth\n2024-05-17,12:00,4\n"]), st.data())
def test_a_damaged_file_is_read_or_refused(text, data):
    at, cut = data.draw(st.integers(0, len(text))), data.draw(st.integers(0, 9))
    try:
        rows = read(text[:at] + data.draw(st.text('\t\n\r#",._09x', max_size=3)) + text[at + cut :]).rows
    except InputError as error:
        assert str(error).startswith("a.csv")
    else:
        assert len(rows) and rows["time"].is_sorted()


def test_trimming_keeps_a_shallow_fish_and_its_fixes():
    lines = (f"{NOON + n},{depth},{place},{place}" for n, (depth, place) in enumerate(
        [(0.3, ""), (4, ""), (0.5, ""), (6, ""), (0.2, ""), (0.1, 5)]))  # fmt: skip
    rows = read("\n".join(["time,depth_m,lon,lat", *lines])).rows
    assert in_water(rows).select("depth_m", "lon").rows() == [(4, None), (0.5, None), (6, None), (None, 5)]
    assert in_water(rows, NOON + 2, NOON + 4)["depth_m"].to_list() == [6]
    assert in_water(rows, NOON + 9).is_empty() and len(in_water(rows, deeper_than_m=50)) == 1


def test_trimming_keeps_days_in_the_shallows_before_a_fish_goes_deep():
    depths = [3, 1, 5, 7, 6, 8, 90, 2]
    rows = read("\n".join(["time,depth_m", *(f"{NOON + n * 43_200},{depth}" for n, depth in enumerate(depths))])).rows
    assert in_water(rows)["depth_m"].to_list() == [7, 6, 8, 90]

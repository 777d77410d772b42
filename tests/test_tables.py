import gzip
from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack.formats.dates import Calendar
from livetrack.formats.detections import read_detections
from livetrack.formats.places import Reading
from livetrack.formats.tables import Column, read_table
from livetrack.formats.writing import safe_name, write_csv
from livetrack.times import format_time, parse_duration, parse_interval, to_seconds

CLEAN = "time,receiver,tag,value\n2024-05-17T06:30:00Z,0042,Måløy-1,1.5\n2024-05-02T18:00:05Z,7,A69-2,\n"
OSLO = Calendar("Europe/Oslo")


def read(data, calendar=OSLO):
    return read_detections(data if isinstance(data, bytes) else data.encode(), "log.csv", Reading(calendar))[0].rows


def respelled(first, second):
    return CLEAN.replace("2024-05-17T06:30:00Z", first).replace("2024-05-02T18:00:05Z", second)


@pytest.mark.parametrize(
    "saved",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        gzip.compress(CLEAN.encode()),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        "sep=;\n" + CLEAN.replace(",", ";").replace("1.5", "1,5"),
        'Detections, "spring\n\n' + CLEAN.replace("time,receiver", " Time , RECEIVER") + ",,,\n\n",
        CLEAN.replace("2,\n", "2").replace(",7,", ",7.0,"),
        CLEAN.replace("1.5\n", "1.5\ntime,receiver,tag,value\n").replace("2,\n", "2,NA\n"),
        respelled("2024-05-17 08:30:00", "2024-05-02 20:00:05"),
        respelled("17.05.2024 08:30", "02.05.2024 20:00:05"),
        respelled("5/17/24 8:30 AM", "5/2/24 8:00:05 PM"),
        respelled("17-May-2024 06:30:00 UTC", "2024-05-02T13:00:05-05:00"),
        respelled("1715927400", "45414.833391204"),
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(saved):
    assert read(saved).drop("row").equals(read(CLEAN).drop("row"))
    assert read(saved).row(0)[1:5] == (1715927400, "0042", "Måløy-1", 1.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "log.csv: the file is empty"),
        (CLEAN.replace("tag", "code"), "row 1: no column 'tag'; the columns found are: time, receiver, code, value"),
        (CLEAN.replace("value", "tag"), "two columns for 'tag'"),
        ("title\n\n" + CLEAN.replace("1.5", "deep"), "row 4: value 'deep' is not a number"),
        (CLEAN.replace("1.5", "1,5"), "row 2: it has 5 fields"),
        (CLEAN.replace("1.5", '"1,500"'), "row 2: value '1,500' could have a decimal comma"),
        (CLEAN.replace("1.5", '"1.5'), "row 2: the quotation marks"),
        (CLEAN.replace("A69-2", ""), "row 3: tag is empty"),
        (CLEAN.replace(",7,", ",1.33E+05,"), "row 3: receiver '1.33E\\+05' has lost digits"),
        (respelled("01/05/2024 08:30", "02/05/2024 20:00"), "row 2: .* set date_order"),
        (respelled("17/05/2024 08:30", "05/18/2024 20:00"), "row 3: .* is not a real time"),
        (respelled("2024-10-27 02:30", "2024-05-02 20:00"), "row 2: .* happens twice"),
        (respelled("2024-03-31 02:30", "2024-05-02 20:00"), "row 2: .* does not exist"),
        (CLEAN.replace("Måløy", "Лосось").encode("cp1251"), "row 2: .* save it as UTF-8"),
        (CLEAN.encode() + b"\xe9", "row 4: .* save it as UTF-8"),
        (gzip.compress(CLEAN.encode())[:-9], "damaged or cut short"),
    ],
)
def test_a_bad_file_is_refused_with_its_row_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_number_with_both_marks_is_read_either_way():
    for spelling in ("1,300.5", "1.300,5"):
        assert read(CLEAN.replace("1.5", f'"{spelling}"'))["value"][0] == 1300.5


def test_a_time_without_a_zone_needs_the_setting():
    with pytest.raises(InputError, match=r"row 2: .* timezone = "):
        read(CLEAN.replace("Z", ""), Calendar())


@given(st.integers(0, len(CLEAN)), st.integers(0, 10), st.binary(max_size=12))
def test_a_garbled_file_is_read_or_refused(start, length, junk):
    data = CLEAN.encode()
    try:
        assert read(data[:start] + junk + data[start + length :])["time"].null_count() == 0
    except InputError as error:
        assert str(error).startswith("log.csv")


@given(st.datetimes(datetime(1971, 1, 1), datetime(2100, 1, 1), timezones=st.just(UTC)))
def test_a_table_and_a_message_agree_on_a_time_to_the_last_bit(time):
    for text in (format_time(time), time.isoformat().replace("+00:00", "Z")):
        assert (
            read(f"time,receiver,tag\n{text},R,T")["time"][0] == to_seconds(Calendar().parse(text)) == to_seconds(time)
        )


def test_text_stays_text_in_a_spreadsheet_and_reads_back(tmp_path):
    names = ["=1+1", "@A1", "-2+3", "-5", 'a,"b"']
    write_csv(tmp_path / "out.csv", ["fish"], [[name] for name in names])
    assert (tmp_path / "out.csv").read_text().splitlines()[1:5] == ["'=1+1", "'@A1", "'-2+3", "-5"]
    assert (
        read_table((tmp_path / "out.csv").read_bytes(), "out", [Column("fish", "id")], OSLO).rows["fish"].to_list()
        == names
    )


@given(st.text(min_size=1))
def test_an_id_is_one_level_of_a_topic_or_path(text):
    assert not set(safe_name(text)) & set("/\\+# *>\0")
    assert not safe_name(text).startswith(".")


def test_durations():
    assert [parse_duration(text) for text in ("30s", "10min", "1.5h", "2d")] == [30, 600, 5400, 172800]
    for text in ("10", "5m", "0.5s", "0s", "7min"):
        with pytest.raises(InputError):
            parse_interval(text)

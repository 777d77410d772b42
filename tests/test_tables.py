import csv
import gzip
import io
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack.formats import text as text_module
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
        gzip.compress(CLEAN.encode(), mtime=0),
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
        respelled("1715927400000", "Thu May 2 2024 20:00:05"),
        f"```csv\n{CLEAN}```",
        "date," + respelled("45429,08:30:00", "45414,0.833391204"),
        CLEAN.replace("time,", "Time (UTC),").replace("Z,", ","),
        CLEAN.replace("å", "a\u030a").replace(",7,", ",\u00a07\0,"),
        CLEAN.replace("1.5\n", "1.5\n\ufeffTime,Receiver,Tag,Value\n"),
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
        (respelled("17-05-24 08:30", "02-05-24 20:00"), 'row 2: .* set date_order = "dmy" or "mdy" or "ymd"'),
        ("time;receiver;tag;value;snr\n1715927400;1;2;1.500;2,5", "row 2: value '1.500' could have a decimal point"),
        (respelled("2024-03-31 02:30", "2024-05-02 20:00"), "row 2: .* does not exist"),
        (CLEAN.replace("Måløy", "Лосось").encode("cp1251"), "row 2: .* save it as UTF-8"),
        (CLEAN.encode() + b"\xe9", "row 4: .* save it as UTF-8"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "damaged or cut short"),
    ],
)
def test_a_bad_file_is_refused_with_its_row_and_cause(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_number_with_both_marks_is_read_either_way():
    for spelling in ("1,300.5", "1.300,5"):
        assert read(CLEAN.replace("1.5", f'"{spelling}"'))["value"][0] == 1300.5


@pytest.mark.parametrize(
    ("separator", "cell"),
    [(",", "132907.0"), (",", "1.32907E+05"), (",", '"132,907"'), (";", "132.907"), (";", "132 907,00")],
)
def test_an_id_that_a_spreadsheet_took_for_a_number(separator, cell):
    assert (
        read("time,receiver,tag\n1715927400,X,1".replace(",", separator).replace("X", cell))["receiver"][0] == "132907"
    )


def test_the_settings_that_resolve_what_is_ambiguous():
    def first(text, **settings):
        return format_time(read(respelled(text, text), Calendar("Europe/Oslo", **settings))["time"][0])

    assert [first("03-04-05 12:00", date_order=order)[:10] for order in ("dmy", "mdy", "ymd")] == [
        "2005-04-03",
        "2005-03-04",
        "2003-04-05",
    ]
    assert [first("2024-10-27 02:30", repeated_hour=which)[11:16] for which in ("first", "second")] == [
        "00:30",
        "01:30",
    ]
    data = CLEAN.replace("Måløy", "Лосось").encode("cp1251")
    assert read_detections(data, "log", Reading(encoding="cp1251"))[0].rows["tag"][0] == "Лосось-1"
    assert "set encoding" in read_detections(CLEAN.encode("cp1252"), "log", Reading())[0].warnings[0]


def test_one_column_shows_the_order_of_dates_in_another():
    columns = [Column("deployed", "time"), Column("recovered", "time")]
    table = read_table(b"deployed,recovered\n01/05/2024,17/05/2024", "table", columns, Calendar("UTC"))
    assert format_time(table.rows["deployed"][0]) == "2024-05-01T00:00:00Z"


def test_the_order_of_a_log_settles_the_hour_that_happens_twice():
    start = datetime(2024, 10, 26, 23, tzinfo=UTC)
    times = [start + timedelta(seconds=433 * number) for number in range(40)]
    lines = [f"{time.astimezone(ZoneInfo('Europe/Oslo')):%d.%m.%Y %H:%M:%S},R,T" for time in times]
    assert read("\n".join(["time,receiver,tag", *lines]))["time"].to_list() == [time.timestamp() for time in times]
    for shuffled in (sorted(lines), lines[::-1]):
        with pytest.raises(InputError, match=r"happens twice .* repeated_hour"):
            read("\n".join(["time,receiver,tag", *shuffled]))


def test_times_that_have_lost_their_seconds_are_noticed():
    text = "time,receiver,tag\n" + "".join(f"5/17/2024 8:{minute},R,T\n" for minute in range(10, 40))
    assert "no seconds" in read_detections(text.encode(), "log", Reading(OSLO))[0].warnings[0]


@given(
    st.lists(st.lists(st.text('ab ,;"\nå', max_size=4), max_size=3), max_size=12),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([("\n", "utf-8"), ("\r\n", "utf-16"), ("\r\n", "utf-8")]),
    st.integers(32, 64),
)
def test_cells_and_their_rows_do_not_depend_on_where_blocks_end(rows, quoting, saving, block_bytes):
    stream, expected = io.StringIO(), []
    writer = csv.writer(stream, quoting=quoting, lineterminator=saving[0])
    writer.writerow("xyz")
    for row in rows:
        if "".join(row).strip():
            cells = [cell.strip() or None for cell in row] + [None] * (3 - len(row))
            expected.append((stream.getvalue().count("\n") + 1, *cells))
        writer.writerow(row)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_module, "BLOCK_BYTES", block_bytes)
        table = read_table(stream.getvalue().encode(saving[1]), "t", [Column(name, "text") for name in "xyz"], OSLO)
    assert table.rows.rows() == expected


@given(
    st.lists(st.datetimes(datetime(2002, 4, 13), datetime(2060, 1, 1)), min_size=1, max_size=4),
    st.sampled_from(
        ["%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M:%S,%f", "%d %b %Y %I:%M:%S %p -03:30"]
    ),
    st.sampled_from(["UTC", "Asia/Kathmandu"]),
)
def test_a_column_of_times_reads_as_its_cells_do(times, spelling, zone):
    calendar, cells = Calendar(zone, "dmy"), [time.strftime(spelling) for time in times]
    table = read("time;receiver;tag\n" + "".join(f"{cell};R;T\n" for cell in cells), calendar)
    assert table["time"].to_list() == [to_seconds(calendar.parse(cell)) for cell in cells]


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


def test_a_time_with_its_clock_first():
    assert Calendar("UTC").parse("02:34:28 03-Feb-2020").isoformat() == "2020-02-03T02:34:28+00:00"


def test_the_heading_of_a_date_gives_the_zone_of_its_times():
    assert read("Date (UTC),Time,receiver,tag\n2024-05-17,06:30:00,R,T")["time"][0] == 1715927400


def test_a_heading_that_says_local_overrules_a_layout_in_utc():
    assert read("Timestamp (local),Receiver,CodeSpace,Signal\n2024-05-17 08:30:00,1,R64K,2")["time"][0] == 1715927400


@pytest.mark.parametrize("header", ['receiver,zone,"Range\n(m)"', '"Receiver\n",zone,"Range\n(m)"'])
def test_a_heading_that_is_wrapped_over_two_lines(header):
    columns = [Column("receiver", "id", required=True), Column("zone", "text"), Column("range_m", "number")]
    table = read_table(f"{header}\nR,sea,150\n".encode(), "table", columns, OSLO)
    assert table.rows.rows() == [(header.count("\n") + 2, "R", "sea", 150)]


def test_a_mark_for_inches_does_not_wrap_a_heading():
    table = read_table(b'fish,length "\nA,5"\nB,6"\n', "table", [Column("fish", "id")], OSLO)
    assert table.rows.rows() == [(2, "A"), (3, "B")]

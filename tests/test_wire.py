import csv
import json
from collections import Counter
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from livetrack.errors import InputError
from livetrack.formats.wire.innovasea import command
from livetrack.formats.wire.parsers import PARSERS, format_name
from livetrack.formats.wire.readings import Unreadable, Unverified
from livetrack.formats.wire.thelma import clock_command
from livetrack.records import Detection, Heartbeat, Position, Tally
from livetrack.times import to_datetime
from tests import wire
from tests.helpers import T0, at


def read(name, data, kind=object):
    return [one for one in PARSERS[name](data) if isinstance(one, kind)]


def records(name, data):
    return read(name, data, Detection | Heartbeat | Position | Tally)


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


@pytest.mark.parametrize(
    ("tail", "tag", "value", "place"),
    [
        ("S64K,1285,0,24,69,11", "S64K-1285", 0, ()),
        ("R64K,1023,,24,69,9", "R64K-1023", None, ()),
        ("OPs,15,2,24,71", "OPs-71kHz-15", 2, ()),
        ("S256,40,14,24,69,103,63.5,-10.25", "S256-40", 14, (-10.25, 63.5)),
        ("s256,40,14,24,69,-63.5,10.2", "S256-40", 14, (10.2, -63.5)),
    ],
)
@pytest.mark.parametrize("end", ["\r", "\r\n", ""])
def test_thelma_detections_of_each_firmware(tail, tag, value, place, end):
    sentence = f"$00045,{T0},5,{tail}{end}".encode()
    assert read("thelma", sentence) == [Detection(at(0.005), "00045", tag, value, 24, *place)]


def test_thelma_logs_are_heartbeats():
    beat = Heartbeat(at(0), "1000042")
    for label, tail, count in (("TBR Sensor", ",6", 6), ("Live Sensor", "", None)):
        sentence = f"$1000042,{T0},{label},297,15,29,69{tail}".encode()
        assert read("thelma", sentence) == [Tally(at(0), "1000042", "sentences", count), beat]
        assert read("thelma", sentence + b",63.5,10.5", Position) == [Position(at(0), "1000042", 10.5, 63.5)]


@given(st.sampled_from([b"ack01\r", b"ack02\r", b"ack03", b"SN=000632 ><>\r"]), st.integers(0, 42))
def test_a_reply_inside_a_thelma_sentence_is_passed_over(reply, where):
    sentence = wire.thelma_detection(0, 11)
    assert read("thelma", sentence[:where] + reply + sentence[where:]) == read("thelma", sentence)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("thelma", b"$45,1714521600,5,R256,256,,24,69\r", "tag ID is '256'"),
        ("thelma", b"$45,1714521600,5,R99K,1,,24,69\r", "protocol is 'R99K'"),
        ("thelma", b"$45,1714521600,5,R64K,1,,24,6", "frequency is '6'"),
        ("thelma", b"$45,1714521600,5,R64K,1,,24,69,11,63.3", "not a latitude and a longitude"),
        ("thelma", b"$45,1714521600,5,R64K,1,,24,69,11,63.33230,10.0", "cut short"),
        ("vr2c", wire.vr2c_detection(0).replace(b",7,", b",8,"), "checksum"),
        ("vr2c", wire.innovasea_line(0, "STS,PC=8"), "count DC"),
        ("rxlive", wire.vr2c_detection(0).replace(b"05-01", b"13-01"), "not a time"),
        ("iof2019", wire.frame(0, wire.frame_detection(code=8, tag=(7, 24))), "not in the 2019 dialect"),
        ("iof2022", wire.frame(0, wire.frame_detection(), flags=2), "not synchronised"),
        ("iof2022", b'{"devEui": "01", "margin": 7}', "not an uplink"),
        ("iof2022", b'{"data": "not base64!"}', "base64"),
    ],
)
def test_what_cannot_be_read_is_given_with_its_reason(name, data, cause):
    (only,) = read(name, data)
    assert cause in only.reason
    assert only.content.strip() == data.strip()


def test_the_clock_command_ends_in_a_luhn_digit():
    assert clock_command(1_714_521_630).startswith(b"(+)171452163")
    for seconds in range(T0, T0 + 10**7, 99_990):
        digits = [int(digit) for digit in reversed(clock_command(seconds)[3:].decode())]
        assert (sum(digits[::2]) + sum((0, 2, 4, 6, 8, 1, 3, 5, 7, 9)[digit] for digit in digits[1::2])) % 10 == 0


def test_a_polled_block_of_a_vr2c():
    block = b"*450281.0#20[0009],OK,#9A" + wire.vr2c_status(900, 79) + wire.innovasea_line(5, "A69-9002,61,123") + b">"
    expected = [
        Tally(at(900), "450281", "detections", 79),
        Heartbeat(at(900), "450281"),
        Detection(at(5), "450281", "A69-9002-61", 123),
    ]
    assert read("vr2c", block) == read("vr2c", block.replace(b"\r\n", b"")) == expected
    assert command("450281", "STATUS") == b"*450281.0#20,STATUS\r"
    assert read("vr2c", command("450281", "RTMNOW")) == []


def test_an_rx_live_line_is_used_whatever_its_checksum():
    line = b"667001,004,2024-05-01 00:00:24.106,A69-9006,1025,123,S=63.5,N=39.0,C=0,#00\r\n"
    assert read("rxlive", line) == [Unverified("667001"), Detection(at(24.106), "667001", "A69-9006-1025", 123, 24.5)]


@pytest.mark.parametrize(
    ("wrap", "number"),
    [
        (lambda data: data, None),
        (lambda data: data.hex().encode() + b"\n", None),
        (lambda data: json.dumps({"data": json.loads(wire.chirpstack(data, 0))["data"]}).encode(), None),
        (lambda data: wire.things_stack(data, 0), 0),
        (lambda data: wire.things_stack(data, 41), 41),
        (lambda data: wire.chirpstack(data, 41), 41),
    ],
)
@pytest.mark.parametrize(("name", "east", "north"), [("iof2019", 10.4, 63.44), ("iof2022", 190.4, 153.44)])
def test_a_frame_in_each_dialect_and_wrapping(wrap, number, name, east, north):
    status = wire.packed((0, 14), (round(east * 1e5), 26), (12, 7), (round(north * 1e5), 25), (3, 3), (9, 5))
    detection = wire.frame_detection(0, 3, (241, 8), (150, 8), 32, 945)
    assert read(name, wrap(wire.frame(0, status, detection, wire.frame_log(5), flags=1))) == [
        *([] if number is None else [Tally(at(0), "632", "frames", number)]),
        Detection(at(0.945), "632", "S256-241", 150, 32, 10.4, 63.44),
        Tally(at(5), "632", "sentences", None),
        Heartbeat(at(5), "632"),
    ]


def test_every_protocol_and_frequency_of_a_frame():
    widths = {"R256": (8, 0), "R04K": (16, 0), "R64K": (16, 0), "S256": (8, 8), "R01M": (24, 0)}
    widths |= {"S64K": (16, 8), "HS256": (8, 16), "DS256": (8, 16), "OPi": (24, 0), "OPs": (16, 16)}
    for band, khz in enumerate([69, 70, 71, 72, 73, 74, 75, 76, 77, 63, 64, 65, 66, 67, 68]):
        heard = [
            wire.frame_detection(252, 16 * band + kind, (200, tag), (9, data))
            for kind, (tag, data) in enumerate(widths.values())
        ]
        assert [(one.time, one.tag, one.value) for one in read("iof2022", wire.frame(0, *heard))] == [
            (at(252.25), f"{name}-200" if khz == 69 else f"{name}-{khz}kHz-200", 9 if data else None)
            for name, (_, data) in widths.items()
        ]
    assert read("iof2019", wire.frame(0, wire.frame_detection(252)))[0].time == at(-2.75)


def test_a_formats_name():
    assert [format_name(one) for one in ("TB-Live", "Rx-LIVE", "iof_2022")] == ["thelma", "rxlive", "iof2022"]
    for spelling, advice in (("iof", "iof2019 or iof2022"), ("vr2", "did you mean 'vr2c'")):
        with pytest.raises(InputError, match=advice):
            format_name(spelling)


seconds, counts = st.integers(0, 10**6), st.integers(0, 99_999)
thelma_lines = st.builds(wire.thelma_detection, seconds, st.none() | counts) | st.builds(
    wire.thelma_log, seconds, st.none() | counts
)
innovasea_lines = st.builds(wire.vr2c_detection, seconds) | st.builds(wire.vr2c_status, seconds, counts)
LINES = {
    "thelma": thelma_lines | thelma_lines.map(lambda line: line[:-1] + b",63.332303,10.075933\n"),
    "vr2c": innovasea_lines,
    "rxlive": innovasea_lines | st.builds(wire.innovasea_line, seconds, st.just("A69-9006,1025,3,S=63.0,N=39.0,C=0")),
}
frame_records = st.lists(
    st.builds(wire.frame_detection, st.integers(0, 255), ms=st.integers(0, 999))
    | st.builds(wire.frame_log, st.integers(0, 255)),
    min_size=1,
    max_size=6,
)
text_formats = pytest.mark.parametrize("name", LINES)
frame_formats = pytest.mark.parametrize("name", ["iof2019", "iof2022"])
noise = st.binary(max_size=8) | st.text("0123456789,$#*.-\r", max_size=8).map(str.encode)


@st.composite
def garbled(draw, data):
    start = draw(st.integers(0, len(data)))
    return data[:start] + draw(noise) + data[draw(st.integers(start, len(data))) :]


@text_formats
@given(data=st.data())
def test_lines_that_are_joined_read_as_they_do_apart(name, data):
    lines = data.draw(st.lists(LINES[name], max_size=5))
    apart = [one for line in lines for one in read(name, line)]
    assert not any(isinstance(one, Unreadable) for one in apart)
    assert read(name, b"".join(lines)) == read(name, b"".join(line.strip() for line in lines)) == apart


@text_formats
@settings(max_examples=20)
@given(data=st.data())
def test_a_line_that_is_cut_anywhere_spoils_no_other_and_invents_nothing(name, data):
    before, line, after = (data.draw(LINES[name]) for _ in range(3))
    ahead, (whole, *_), behind = (records(name, one) for one in (before, line, after))
    for cut in range(1, len(line.strip())):
        for part in (line[:cut], line[cut:]):
            found = read(name, before + part + after)
            assert (found[: len(ahead)], found[-len(behind) :]) == (ahead, behind)
            between = found[len(ahead) : -len(behind)]
            assert between, "a damaged line must be reported"
            # Without a checksum, a sentence that has lost only its optional end is still a sentence.
            for one in between:
                assert isinstance(one, Unreadable) or (name == "thelma" and one.time == whole.time)
                if isinstance(one, Detection):
                    assert (one.receiver, one.tag, one.snr) == (whole.receiver, whole.tag, whole.snr)
                    assert one.lon is None or one.lon == pytest.approx(whole.lon, abs=1e-5)


@text_formats
@settings(max_examples=150)
@given(data=st.data())
def test_reading_picks_up_again_after_a_garbled_line(name, data):
    before, line, after = (data.draw(LINES[name]) for _ in range(3))
    ahead, behind = records(name, before), records(name, after)
    found = records(name, before + data.draw(garbled(line)) + after)
    assert (found[: len(ahead)], found[-len(behind) :]) == (ahead, behind)


@given(innovasea_lines, st.integers(0, 200), st.integers(1, 255))
def test_no_single_wrong_byte_gets_through_a_vr2c_line(line, where, change):
    damaged = bytearray(line)
    damaged[where % len(line)] ^= change
    assert records("vr2c", bytes(damaged)) in ([], records("vr2c", line))


@frame_formats
@given(seconds, frame_records)
def test_a_cut_frame_gives_only_its_whole_detections_and_vouches_for_nothing(name, time, parts):
    data = wire.frame(time, *parts)
    ends = {len(wire.frame(time, *parts[:count])): count for count in range(len(parts) + 1)}
    for cut in set(range(1, len(data))) - ends.keys():
        intact = wire.frame(time, *parts[: max((count for end, count in ends.items() if end < cut), default=0)])
        *found, last = read(name, wire.chirpstack(data[:cut], 5))
        assert isinstance(last, Unreadable)
        assert found == read(name, intact, Detection)


frames = st.builds(lambda time, parts: wire.frame(time, *parts), st.integers(0, 3600), frame_records)
uplinks = st.builds(wire.things_stack, frames, counts) | st.builds(wire.chirpstack, frames, counts)


@frame_formats
@given(st.lists(frames, max_size=3) | st.lists(uplinks, max_size=3))
def test_frames_that_are_joined_read_as_they_do_apart(name, payloads):
    apart = [one for payload in payloads for one in records(name, payload)]
    assert len(apart) >= len(payloads)
    assert read(name, b"".join(payloads)) == apart


@frame_formats
@given(uplinks, uplinks, uplinks, st.data())
def test_reading_picks_up_again_after_a_cut_or_garbled_uplink(name, before, uplink, after, data):
    ahead, behind, cut = read(name, before), read(name, after), data.draw(st.integers(1, len(uplink) - 1))
    for part in (uplink[:cut], uplink[cut:]):
        assert records(name, before + part + after) == ahead + behind
        assert [one.content for one in read(name, before + part + after, Unreadable)] == [part.strip()]
    found = records(name, before + data.draw(garbled(uplink)) + after)
    assert (found[: len(ahead)], found[-len(behind) :]) == (ahead, behind)


@frame_formats
@given(frames, frames, st.data())
def test_reading_picks_up_again_after_a_bare_frame_with_garbled_records(name, first, second, data):
    behind = read(name, second)
    assert read(name, first[:6] + data.draw(garbled(first[6:])) + second)[-len(behind) :] == behind


@pytest.mark.parametrize("name", PARSERS)
@given(st.binary(max_size=80))
def test_any_bytes_can_be_read_without_an_error(name, data):
    assert all(one.reason for one in read(name, data, Unreadable))


@pytest.mark.parametrize(
    ("file", "counts", "first", "last"),
    [
        ("2016-11-02", (543, 1), (1478085106.279, "00045", "S256-67kHz-40", 43), (1478089334.319, 35, 10.074482)),
        ("2021-10-13", (352, 0), (1634116805.417, "1000052", "S256-200", 52), (1634124105.5, 17, 10.0734437241055)),
    ],
)
def test_the_thelma_captures(shared, file, counts, first, last):
    data = (shared / "data" / "wire" / f"thelma-otter-{file}.txt").read_bytes()
    heard = read("thelma", data, Detection)
    assert (len(heard), len(read("thelma", data, Heartbeat)), read("thelma", data, Unreadable)) == (*counts, [])
    assert len(heard) == data.count(b",S256,")
    assert (heard[0].time, heard[0].receiver, heard[0].tag, heard[0].snr) == (to_datetime(first[0]), *first[1:])
    assert (heard[-1].time, heard[-1].snr, heard[-1].lon) == (to_datetime(last[0]), *last[1:])


def test_the_vr2c_capture(shared):
    path = shared / "data" / "wire" / "vr2c-450281-polls.csv"
    with path.open(newline="") as file:
        # The bars are the logger's own.
        found = [one for _, reply, _ in csv.reader(file) for one in read("vr2c", reply.replace("|", "").encode())]
    assert Counter(map(type, found)) == {Heartbeat: 2088, Tally: 2088, Detection: 21}
    assert records("vr2c", path.read_bytes()) == found
    tallies, heard = ([one for one in found if isinstance(one, kind)] for kind in (Tally, Detection))
    assert tallies[0] == Tally(utc("2024-08-14 22:14:59"), "450281", "detections", 0)
    assert tallies[-1] == Tally(utc("2024-09-06 19:14:30"), "450281", "detections", 98)
    assert heard[0] == Detection(utc("2024-09-05 21:11:03"), "450281", "A69-9001-6277")
    assert heard[-1] == Detection(utc("2024-09-06 13:34:32"), "450281", "A69-9001-6277")

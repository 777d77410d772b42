import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC
from itertools import permutations

import aiomqtt
import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

import livetrack
from livetrack.errors import InputError
from livetrack.formats.messages import decode_payload
from livetrack.formats.wire.parsers import PARSERS
from livetrack.formats.writing import make_folder
from livetrack.times import DAY
from livetrack_services.clock import Clock
from livetrack_services.intake import Intake
from livetrack_services.journal import DetectionRow, Journal
from livetrack_services.link import Inbox
from tests import wire
from tests.helpers import T0, at, iso, receiver, write_study

GOOD = {"time": iso(60), "receiver": "R", "tag": "T"}
scalars = (
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text()
    | st.binary()
    | st.datetimes(timezones=st.just(UTC))
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3), max_leaves=6
)
keys = st.sampled_from(["time", "receiver", "tag", "value", "snr", "lon", "lat"])


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    study, journal = livetrack.load_study(write_study(folder)), Journal(folder)

    def take(payload, topic="detections/R"):
        batch = Intake(study, Clock("data", study, None), None).take([(f"livetrack/test/{topic}", payload)]).batch
        journal.append(batch, 0, None)
        return batch

    return take


@pytest.mark.parametrize(
    "payload",
    [
        json.dumps(GOOD).encode(),
        json.dumps([GOOD | {"rssi": -90, "value": ""}]).encode("utf-8-sig"),
        b' {"time": "2024-05-01 02:01:00+02:00", "tag": " T "}',
        msgpack.packb(GOOD | {"time": T0 + 60}),
        msgpack.packb([GOOD | {"time": at(60)}], datetime=True),
    ],
)
def test_every_spelling_is_the_same_record(take, payload):
    assert take(payload).detections == [DetectionRow(T0 + 60, "R", "T", None, None, None, None)]


def test_numbers_as_ids_become_text_and_a_bad_record_spoils_no_other(take):
    batch = take(json.dumps([GOOD | {"receiver": 132907, "tag": 4450.0}, GOOD | {"time": "soon"}, GOOD]).encode())
    assert [row[1:3] for row in batch.detections] == [("132907", "4450"), ("R", "T")]
    (rejection,) = batch.rejected
    assert rejection.reason.startswith("record 2: time: soon is not a time")
    assert json.loads(rejection.payload)["time"] == "soon"


@given(st.dictionaries(keys, values, max_size=2), st.sampled_from(["detections/R", "status/R", "vessels/V/position"]))
def test_any_record_is_either_kept_or_set_aside(take, changes, topic):
    batch = take(msgpack.packb([GOOD | changes] * 2, datetime=True), topic)
    assert len(batch) + len(batch.rejected) == 2


@given(st.binary(max_size=40) | st.text('[]{}":,\\ud01e-', max_size=30).map(str.encode))
def test_any_bytes_are_set_aside_whole_or_hold_no_record(take, payload):
    batch = take(payload)
    assert len(batch) == 0
    assert batch.rejected or decode_payload(payload) == []


def test_nesting_is_allowed_up_to_the_limit():
    assert decode_payload(b"[" * 8 + b"]" * 8)
    with pytest.raises(InputError, match="nested more than 8"):
        decode_payload(b"[" * 9 + b"]" * 9)


def test_a_fault_in_a_parser_sets_its_message_aside(take, monkeypatch):
    monkeypatch.setitem(PARSERS, "thelma", lambda payload: payload[99])
    assert [one.payload for one in take(b"$", "raw/thelma/pier").rejected] == [b"$"]


def test_which_records_are_too_far_ahead_does_not_depend_on_their_order(tmp_path):
    def uplink(*days):
        return "archival/T", json.dumps([{"time": iso(day * DAY), "depth_m": 5} for day in days]).encode()

    def send(journal, study, messages):
        intake = Intake(study, Clock("data", study, journal.setting("clock")), None)
        intake.take((f"livetrack/test/{topic}", payload) for topic, payload in messages).take_those_due(journal)
        journal.append(intake.batch, 0, intake.clock_to_store)

    def kept(journal):
        logs = journal.logs()
        days = [int((time - T0) // DAY) for time in (*logs.measurements["time"], *logs.detections["time"])]
        return days, (journal.service_time() - T0) // DAY, journal.db.value("SELECT count(*) FROM rejected")

    study = livetrack.load_study(write_study(tmp_path / "study"))
    lines = "raw/thelma/pier", wire.thelma_detection(310 * DAY) + wire.thelma_detection(230 * DAY)
    for number, order in enumerate(permutations([uplink(80), uplink(400, 160, 500), lines])):
        for name, batches in (("apart", [[one] for one in order]), ("together", [order])):
            journal = Journal(make_folder(tmp_path / f"{name}{number}"))
            for messages in batches:
                send(journal, study, messages)
            assert kept(journal) == ([80, 160, 400, 230, 310], 400, 1)
    send(journal, livetrack.load_study(write_study(tmp_path / "longer", hours=24 * 500)), [])
    assert kept(journal) == ([80, 160, 400, 500, 230, 310], 500, 0)


def test_the_first_instant_of_the_calendar_is_set_aside_for_a_receiver_with_an_offset(tmp_path):
    study = livetrack.load_study(write_study(tmp_path, [receiver("R", 0, 0, clock_offset_s=3)]))
    message = "livetrack/test/status/R", b'{"time": "0001-01-01T00:00:00Z"}'
    assert "never set" in Intake(study, Clock("data", study, None), None).take([message]).batch.rejected[0].reason


def test_a_message_that_is_repeated_before_its_acknowledgement_waits_once():
    inbox, message = Inbox(lambda: None), aiomqtt.Message("a", b"1", 1, False, 7, None)
    for one in (message, message, aiomqtt.Message("a", b"2", 1, False, 7, None)):
        inbox.put_nowait(one)
    assert inbox.qsize() == 2
    inbox.forget([inbox.get_nowait()])
    inbox.put_nowait(message)
    assert inbox.qsize() == 2


def test_a_threads_connection_is_closed_when_the_thread_ends(tmp_path):
    journal = Journal(tmp_path)
    with ThreadPoolExecutor(1) as pool:
        connection = pool.submit(lambda: journal.db.reader).result()
    with pytest.raises(sqlite3.ProgrammingError, match="closed"):
        connection.execute("SELECT 1")

"""A heartbeat never vouches for detections that have not arrived."""

import csv
import json
import math
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import livetrack
from livetrack.tracking.listening import FOREVER, Listening
from livetrack_services.clock import Clock
from livetrack_services.intake import Intake
from livetrack_services.journal import Journal
from tests import wire
from tests.helpers import T0, iso, receiver, write_study

STEP = 300
FIRST = T0 // STEP


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    receivers = [receiver("450281", 0, 0, deployed=iso(0)), receiver("B", 900, 0, deployed=iso(700), clock_offset_s=40)]
    return livetrack.load_study(write_study(tmp_path_factory.mktemp("study"), receivers, hours=24 * 200))


def commit(study, journal, messages):
    named = [(f"livetrack/test/{topic}", payload) for topic, payload in messages]
    batch = Intake(study, Clock("data", study, None), None).take(named).batch
    return batch, journal.append(batch, 0, None)[0]


def in_seconds(gaps):
    return sorted(tuple(row) for periods in gaps.values() for row in (periods - T0).tolist())


def gaps_after(study, *batches):
    """As they are stored, which must be what a running service has been told."""
    with tempfile.TemporaryDirectory() as folder:
        journal, told = Journal(Path(folder)), {}
        for messages in batches:
            told |= commit(study, journal, messages)[1].gaps
        stored = in_seconds(journal.gaps())
        journal.db.close()
    assert in_seconds(told) == stored
    return stored


def raw(name, *payloads):
    return [(f"raw/{name}/device", payload) for payload in payloads]


def test_a_vr2c_count_cancels_a_period_until_its_detections_come(study):
    statuses = raw("vr2c", *(wire.vr2c_status(900 * n, count) for n, count in enumerate([0, 0, 2, 2, 0, 0])))
    one, two = raw("vr2c", wire.vr2c_detection(1000)), raw("vr2c", wire.vr2c_detection(1800))
    assert gaps_after(study, statuses, one, one) == [(900, 1800), (2700, 3600)]
    assert gaps_after(study, statuses, one, two) == [(2700, 3600)]  # where the count started afresh
    downloaded = [("detections/VR2C-450281", json.dumps({"time": iso(1800), "tag": "A69-1303-7"}).encode())]
    assert gaps_after(study, statuses, one, downloaded) == [(2700, 3600)]


def test_nothing_is_vouched_for_before_the_first_tally_except_by_a_plain_heartbeat(study):
    first, plain = raw("vr2c", wire.vr2c_status(9000, 79)), [("status/0450281", b'{"time": %d}' % (T0 + 600))]
    assert gaps_after(study, first) == [(-math.inf, 9000)]
    assert gaps_after(study, first, plain) == [(600, 9000)]


def test_a_thelma_log_vouches_only_if_it_is_on_time_and_its_counter_adds_up(study):
    logs = [wire.thelma_log(*one) for one in [(0, 5), (600, 7), (1200, 9), (1800, 10), (9000, 11), (9600, 1)]]
    sentences = raw("thelma", *logs, wire.thelma_detection(100, 6))
    assert gaps_after(study, sentences) == [(-math.inf, 0), (600, 1200), (1800, 9000), (9000, 9600)]


def test_without_a_counter_a_missed_log_or_the_senders_word_makes_a_gap(study):
    logs = raw("thelma", *(wire.thelma_log(1800 * n) for n in (0, 1, 2, 4, 5, 6)))
    word = [("status/001129", b'{"time": %d, "complete": false}' % (T0 + 10_800))]
    assert gaps_after(study, word, logs) == [(-math.inf, 0), (0, 1800), (3600, 7200), (9000, 10_800)]


def test_a_lost_uplink_is_a_gap_until_it_comes(study):
    contents = [(0, wire.frame_log()), (200, wire.frame_detection()), (600, wire.frame_log()), (1200, wire.frame_log())]
    first, lost, *rest = raw("iof2022", *(wire.things_stack(wire.frame(*one), n) for n, one in enumerate(contents)))
    assert set(gaps_after(study, [first, *rest])) == {(-math.inf, 0), (0, 600)}
    assert set(gaps_after(study, [first, *rest], [lost])) == {(-math.inf, 0)}


times, counts = st.integers(0, 14).map(lambda n: 300 * n), st.integers(0, 3)
messages = st.one_of(
    st.tuples(
        st.just("raw/vr2c/d"), st.builds(wire.vr2c_status, times, counts) | st.builds(wire.vr2c_detection, times)
    ),
    st.tuples(st.just("raw/thelma/d"), st.builds(wire.thelma_log, times, st.none() | counts, st.just("450281"))),
    st.tuples(st.just("raw/iof2019/d"), st.builds(wire.chirpstack, st.builds(wire.frame, times), counts)),
    st.builds(
        lambda time, complete: ("status/0450281", json.dumps({"time": iso(time), "complete": complete}).encode()),
        times,
        st.booleans(),
    ),
)


@settings(max_examples=40)
@given(st.lists(messages, min_size=12, max_size=30), st.randoms(use_true_random=True))
def test_gaps_depend_only_on_the_set_of_records(study, sent, rng):
    again = sent + sent[:3]
    rng.shuffle(again)
    assert gaps_after(study, *([one] for one in again)) == gaps_after(study, sent)


moments = st.integers(-3, 40).map(lambda n: 100 * n)
reports = st.tuples(moments, st.lists(st.tuples(moments, moments).map(sorted), max_size=4))


@given(reports, reports)
def test_listening_agrees_with_a_step_by_step_reckoning(study, one, other):
    def both_ways(until, periods):
        listening = Listening(study, {"450281": T0 + 2000, "B": T0 + until}, {"B": np.reshape(periods, (-1, 2)) + T0})
        logged = [(STEP * (step - 1) + 40, STEP * step + 40) for step in range(16)]
        counts = [
            start >= 740 and end <= until and not any(max(a, start) < min(b, end) for a, b in periods)
            for start, end in logged
        ]
        for step in range(16):
            answer, last = listening.at(FIRST + step)
            assert answer == bytes([1 <= step <= 6, counts[step]])
            assert set(counts[step : last - FIRST + 1]) == {counts[step]}
        return listening, counts

    (first, mine), (second, theirs) = both_ways(*one), both_ways(*other)
    differs = next((FIRST + step for step in range(16) if mine[step] != theirs[step]), FOREVER)
    assert first.first_difference(second) == differs
    for step in range(FIRST, FIRST + 16):
        assert (first.counted(step) == second.counted(step)) == (step < differs)


def test_a_bad_record_or_an_unset_clock_spoils_no_other_sentence(study, tmp_path):
    payload = wire.thelma_detection(5) + b"$001129,17\r" + wire.thelma_detection(60 - T0) + wire.thelma_log(600)
    batch, _ = commit(study, Journal(tmp_path), [*raw("thelma", payload, b"$" * 10_001), ("raw/thelma", payload)])
    assert ([row.time for row in batch.detections], batch.heartbeats) == ([T0 + 5.25], [("001129", T0 + 600)])
    causes = ("cannot have 2 fields", "never set", "more than 10,000 records", "raw/<format>/<device>")
    assert all(cause in rejection.reason for cause, rejection in zip(causes, batch.rejected, strict=True))


def test_the_vr2c_capture_has_a_gap_wherever_its_logger_lost_detections(study, shared, tmp_path):
    with (shared / "data" / "wire" / "vr2c-450281-polls.csv").open(newline="") as file:
        replies = [reply.encode() for _, reply, _ in csv.reader(file)]
    named = [("livetrack/test/raw/vr2c/d", reply) for reply in replies]
    batch = Intake(study, Clock("data", study, None), None).take(named).batch
    ends = Journal(tmp_path).append(batch, 0, None)[0].gaps["450281"][:, 1]
    rises = zip(batch.tallies[1:], np.diff([row.total for row in batch.tallies]), strict=True)
    assert sorted(ends) == [row.time for row, rise in rises if rise and row.total <= 77]  # 21 came, of 98

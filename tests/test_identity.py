"""Spellings of tags and receivers, drifting clocks, and sensors."""

import math

import numpy as np
import polars as pl
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import livetrack
from livetrack.formats.tag_codes import Register, receiver_identity, tag_identity
from livetrack.study.attribution import true_times, unusable
from livetrack.study.logs import read_logs
from livetrack.study.receivers import Deployment
from tests.helpers import HOUR, T0, at, fish, iso, pings, place, receiver, replay, write_study


@pytest.mark.parametrize(
    ("table", "spelling", "meant"),
    [
        (["A69-1303-123"], "R64K-123", ["A69-1303-123"]),
        (["r64k 0123"], "A69-1303-123", ["r64k 0123"]),
        (["A69-1601-123"], "R64K-123", []),
        (["A69-1601-123", "A69-1601-1230"], "123", ["A69-1601-123"]),
        (["A69-1601-123", "R64K-123"], "123", ["A69-1601-123", "R64K-123"]),
        (["123"], "A69-9001-123", ["123"]),
        (["123", "R64K-123"], "A69-1303-123", ["R64K-123"]),
        (["S256-7"], "S256-71kHz-7", ["S256-7"]),
        (["A69-1105-7"], "S256-71kHz-7", []),
        (["S256-69kHz-7", "S256-71kHz-7"], "S256-7", ["S256-69kHz-7"]),
        (["4.450"], "R64K-4450", ["4.450"]),
        (["T1"], "1", []),
    ],
)
def test_what_a_tag_could_mean(table, spelling, meant):
    assert list(Register(table, tag_identity).matches(spelling)) == meant


def test_what_a_serial_could_mean():
    register = Register(["109924", "TBR800-42", "VR3-442", "VR2-442", "1"], receiver_identity)
    spellings = ["VR2W-109924", "000042", "TBR-42", "VR2W-42", "442", "VR3-442", "boat-1"]
    assert [len(register.matches(one)) for one in spellings] == [1, 1, 1, 0, 2, 1, 0]


def test_a_track_is_the_same_under_any_spelling_in_replay_and_live(tmp_path):
    def study(name, tag, heard):
        fishes = [fish(tag=tag), fish("G", tag="A69-1601-7")]
        return write_study(tmp_path / name, [receiver("1129", 300, 0)], fishes, heard, hours=2)

    plain = replay(study("plain", "R64K-123", pings("1129", 3000, 3100, 3200, tag="R64K-123"))).live
    assert plain[1][1].last_heard == at(3200)
    sent = [("TBR-1129", 3000, "A69-1303-123"), ("001129", 3100, "123"), ("1129", 3200, "R64K-123")]
    sent += [("1129", 3000, "R64K-123"), ("1129", 3300, "A69-1601-7")]
    for number, tag in enumerate(("A69-1303-123", "123")):
        folder = study(str(number), tag, [row for name, time, one in sent for row in pings(name, time, tag=one)])
        assert replay(folder).live == plain
        tracker = livetrack.Tracker(livetrack.load_study(folder), fish=["F"], backend="cpu", workers=1)
        for name, time, one in reversed(sent):
            tracker.add([livetrack.Detection(at(time), name, one)])
            tracker.advance(at(2 * HOUR))
        assert tracker.track("F") == [row for _, row in plain]


def test_a_clock_drifts_evenly_between_deployment_and_recovery(tmp_path):
    drifting = receiver("R", 0, 0, deployed=iso(0), recovered=iso(100_000), clock_offset_s=-10, clock_drift_s=50)
    study = livetrack.load_study(write_study(tmp_path, [drifting]))
    assert [study.locate("R", T0 + logged)[1] - T0 for logged in (-10, 50_015, 100_040)] == [0, 50_000, 100_000]
    assert study.locate("R", T0 + 100_041)[0] is None
    assert study.max_clock_offset_s == 40
    with pytest.raises(livetrack.InputError, match="row 2: clock_drift_s needs deployed and recovered"):
        livetrack.load_study(write_study(tmp_path, [drifting | {"recovered": ""}]))


@given(st.floats(-1e5, 1e5), st.floats(-0.01, 0.01), st.integers(-(10**9), 10**10))
def test_logged_and_true_time_are_inverses_within_the_bound(offset, rate, ms):
    one = Deployment(2, "R", 0, 0, None, T0, T0 + 5e6, None, None, None, offset, True, rate)
    time = (T0 * 1000 + ms) / 1000
    logged = one.logged_time(time)
    assert one.true_time(logged) == time == one.true_times(np.array([logged]))[0]
    assert abs(logged - time) <= one.max_clock_offset_s + 1e-6


def test_a_code_is_calibrated(tmp_path):
    fishes = [fish(sensor="Pressure", slope=0.3, intercept=-1.2, archive="f.csv"), fish(tag="U")]
    one = livetrack.load_study(write_study(tmp_path, fishes=fishes)).fish["F"]
    assert [(code.sensor, code.measured(10)) for code in one.codes] == [("depth", pytest.approx(1.8)), (None, 10)]
    assert one.archive == "f.csv"


def test_a_value_means_the_same_whether_or_not_a_file_has_calibrated_it(tmp_path):
    fishes = [fish(sensor="depth", slope=0.5, intercept=-1), fish(tag="U", sensor="depth")]
    heard = pings("R", 1, value=20, unit="ADC") + pings("R", 2, value=9, unit="m") + pings("R", 3, value=20)
    heard += pings("R", 4, tag="U", value=9, unit="m") + pings("R", 4, tag="U", value=20, unit="ADC")
    study = livetrack.load_study(write_study(tmp_path, [receiver("R", 0, 0)], fishes, heard))
    logs = read_logs(study)
    assert [study.fish["F"].code(tag).measured(value) for tag, value in logs.detections["tag", "value"].rows()] == [
        9
    ] * 4
    assert (logs.repeated, logs.warnings) == (1, ())
    write_study(tmp_path, [receiver("R", 0, 0)], fishes, heard[-1:])
    assert "tag U has a sensor but no slope" in read_logs(study).warnings[0]


def test_a_bare_number_that_is_heard_in_two_code_spaces_is_refused(tmp_path):
    heard = pings("R", 1, tag="R64K-5") + pings("R", 2, tag="A69-1303-5") + pings("R", 3, tag="A69-1601-5")
    study = livetrack.load_study(write_study(tmp_path, [receiver("R", 0, 0)], [fish(tag="5")], heard[:2]))
    assert read_logs(study).detections["tag"].to_list() == ["5", "5"]
    write_study(tmp_path, [receiver("R", 0, 0)], [fish(tag="5")], heard)
    with pytest.raises(livetrack.InputError, match=r"row 2: tag 5 is ambiguous, .* A69-1303-5 and A69-1601-5"):
        read_logs(study)


def test_whole_tables_are_judged_as_single_detections_are(tmp_path):
    receivers = [
        receiver("VR2W-1", 0, 0, deployed=iso(100), recovered=iso(500), clock_offset_s=7, clock_drift_s=-3),
        receiver("VR2W-1", 50, 0, deployed=iso(400), recovered=iso(800)),
        receiver("VR2-2", 0, 0),
        receiver("VR3-2", 0, 0),
        {"receiver": "boat", "deployed": iso(300)},
    ]
    fishes = [
        fish("A", tag="R64K-5", released=200),
        fish("B", tag="A69-1303-5", released=600, expires=iso(700)),
        fish("C", tag="A69-1601-5", recaptured=iso(450)),
    ]
    study = livetrack.load_study(write_study(tmp_path, receivers, fishes, water=shapely.box(-500, -500, 500, 500)))
    rng, places = np.random.default_rng(1), [(None, None), tuple(place(9, 9).values()), (0.0, 0.0)]
    rows = [
        (
            float(T0 + rng.integers(0, 900)),
            str(rng.choice(["1", "VR2W-1", "2", "VR3-2", "boat", "stranger"])),
            str(rng.choice(["R64K-5", "A69-1303-5", "A69-1601-5", "5", "6"])),
            *places[rng.integers(3)],
        )
        for _ in range(5000)
    ]
    schema = {"time": float, "receiver": str, "tag": str, "lon": float, "lat": float}
    table = pl.DataFrame(rows, schema, orient="row")
    expected = [(*row, reason) for row in rows if isinstance(reason := study.attribute(*row), str)]
    assert len({row[-1] for row in expected}) == 10
    assert unusable(study, table).rows() == expected
    assert math.dist(true_times(study, table), [study.locate(row[1], row[0])[1] for row in rows]) == 0

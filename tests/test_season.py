"""What happens in a season: links that drop, edits to the study, and receivers' clocks."""

import time

import pytest

import livetrack
from livetrack.formats.writing import make_folder
from livetrack.tracking.follower import Plan
from livetrack.tracking.shoal import Shoal
from livetrack_services.clock import Clock
from livetrack_services.journal import Batch, Journal
from livetrack_services.receivers import Receivers
from tests.brokers import Peer, Served, wait_for
from tests.helpers import HOUR, T0, archive_of, fish, iso, live, pings, read_rows, receiver, replay, run, write_study
from tests.schemas import assert_described
from tests.seas import write_chart

DAY = 24 * HOUR
WALK = {"preset": "diffusion", "diffusivity_m2_s": 3.0}


def lons(rows):
    return [row["lon"] if isinstance(row, dict) else row.lon for row in rows]


def test_silence_counts_up_to_the_last_heartbeat_and_is_applied_when_the_link_returns(tmp_path):
    near, far = receiver("near", 200, 0), receiver("far", 9000, 0)
    study = write_study(tmp_path / "study", [near, far], hours=8, movement=WALK)
    cut_off = write_study(tmp_path / "cut off", [near | {"recovered": iso(HOUR)}, far], hours=8, movement=WALK)
    with Served(study, tmp_path) as service, Peer(service.port, subscribe=["events", "estimates/F"]) as peer:
        peer.send("status/near", [{"time": iso(minutes * 60)} for minutes in range(10, 61, 10)])
        peer.send("status/far", {"time": iso(8 * HOUR)})
        peer.expect("events", kind="receiver silent", receiver="near")
        service.settle(heartbeats=7)
        assert lons(service.get("/api/tracks/F")) == lons(live(replay(cut_off)).values())
        health = {row["receiver"]: (row["state"], row["lag_s"]) for row in service.get("/api/receivers")}
        assert health == {"near": ("silent", 7 * HOUR), "far": ("reporting", 0)}
        assert service.metric("silent_receivers") == 1
        acted_on = peer.expect("estimates/F", time=iso(8 * HOUR))

        peer.send("status/near", {"time": iso(8 * HOUR)})
        peer.expect("events", kind="receiver back", receiver="near")
        revised = live(replay(study))
        peer.expect("estimates/F", time=iso(8 * HOUR), lon=revised[8 * HOUR].lon)
        assert lons(service.get("/api/tracks/F")) == lons(revised.values())
        assert lons(service.get("/api/tracks/F", kind="published", since=iso(8 * HOUR))) == [
            acted_on["lon"],
            revised[8 * HOUR].lon,
        ]
        assert [event["kind"] for event in service.get("/api/events")] == ["receiver silent", "receiver back"]
    assert_described(peer, "event")
    run("export", "--state", service.state, "--out", tmp_path / "export")
    assert str(acted_on["lon"]) in [row["lon"] for row in read_rows(tmp_path / "export" / "published.csv")]


def test_the_study_is_reloaded_and_a_new_fish_gets_the_records_that_were_kept_for_it(tmp_path):
    heard = (
        pings("R", 4000, 4100)
        + pings("R", 2.5 * HOUR, 2.51 * HOUR, tag="U")
        + pings("R", 5.5 * HOUR, 6 * HOUR, tag="U")
    )

    def edit(receivers, fishes):
        return write_study(tmp_path / "study", receivers, fishes, heard, hours=6, service={"assume_listening": True})

    study = edit([receiver("R", 500, 0)], [fish(), fish("typo", tag="V")])
    with Served(study, tmp_path) as service, Peer(service.port, subscribe=["estimates/+"]) as peer:
        peer.send("detections/R", heard)
        peer.expect("estimates/typo", time=iso(6 * HOUR))
        assert service.metric("unattributed_detections_total") == 4

        (study / "fish.csv").write_text("fish,tag\nF,T\n")
        assert "no column 'released'" in wait_for(lambda: service.get("/api/status")["study_error"])
        assert service.is_ready()

        moved = [receiver("R", 500, 0, recovered=iso(4 * HOUR)), receiver("R", -800, 0, deployed=iso(4 * HOUR))]
        edit(moved, [fish(), fish("G", tag="U", released=2 * HOUR)])
        peer.expect("estimates/G", last_heard=iso(6 * HOUR))
        service.settle()
        for name in "FG":
            assert lons(service.get(f"/api/tracks/{name}")) == lons(live(replay(study, name)).values())
        assert service.get("/api/status")["study_error"] is None
        wait_for(lambda: peer.bodies("estimates/typo")[-1] == b"", "the retained estimate to be cleared")


def test_an_edit_about_the_future_costs_no_rewind(tmp_path):
    def shoal(name, receivers, fishes):
        archive = archive_of(write_study(tmp_path / name, receivers, fishes, pings("R", 4000, 4100), hours=48))
        return Shoal(archive.models, archive.log, Plan(HOUR), {}, assume_listening=True)

    today = shoal("today", [receiver("R", 500, 0)], [fish()])
    today.advance(today.lanes["F"], T0 + DAY)
    later = [receiver("R", 500, 0, recovered=iso(25 * HOUR)), receiver("S", 300, 200, deployed=iso(25 * HOUR))]
    for name, receivers, kept in (("later", later, True), ("always", [receiver("R", 450, 0)], False)):
        tomorrow = shoal(name, receivers, [fish(), fish("G", tag="U", released=30 * HOUR)])
        tomorrow.inherit(today)
        assert (tomorrow.advance(tomorrow.lanes["F"], T0 + DAY).outputs.rewound_to == (T0 + DAY) // 300) == kept


def test_a_receivers_clock_error_and_drift_show_through_a_slow_link(tmp_path):
    journal = Journal(tmp_path)
    for number in range(4 * 24 * 4):
        sent = T0 + 900 * number
        arrived = T0 + 900 * 200 if 160 <= number < 200 else sent + (0.2, 40, 3)[number % 3]  # ten hours' backlog
        journal.append(Batch(heartbeats=[("R", sent + 30 - 1.4 * number / 96)]), arrived, None)
    assert Receivers(journal).clock_error("R") == pytest.approx((30 - 4 * 1.4 - 0.2, -1.4), abs=0.1)


def test_strange_times_are_told_from_late_ones(tmp_path):
    study, now = livetrack.load_study(write_study(tmp_path)), time.time()
    wall, data = Clock("wall", study, None), Clock("data", study, None)
    assert not any(wall.objection(moment, now) for moment in (now + 60, now - 400 * DAY))
    assert all(wall.objection(moment, now) for moment in (now + HOUR, 2185, 946_684_800 + 30 * DAY))
    assert data.objection(T0 + 365 * DAY, T0 + DAY)
    assert not data.objection(T0 + 365 * DAY, T0 + 300 * DAY)


def test_an_ocean_file_in_a_new_subfolder_is_noticed(tmp_path):
    def add(month):
        write_chart(make_folder(tmp_path / "charts" / month) / "chart.nc", lambda x, y: 100 + x / 1000)

    add("may")
    study = write_study(tmp_path / "study", hours=1, ocean={"bathymetry": "../charts/*/chart.nc"})
    with Served(study, tmp_path) as service:
        # Its first look at the files reads them all again, and must not be what finds the new one.
        (study / "study.toml").write_text('name = "Edited"\n' + (study / "study.toml").read_text())
        wait_for(lambda: service.get("/api/status")["name"] == "Edited", "the edit")
        add("june")
        wait_for(lambda: service.log.count("was reloaded") == 2, "the new file")

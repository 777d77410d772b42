"""A VR2C's own lines through the service, against replays of studies that say the same in their tables."""

import json

import livetrack
from livetrack.analysis.smooth import SmoothOptions, write_smooth
from livetrack.kernels.choosing import choose_backend
from livetrack.tracking.workers import ignore_progress
from livetrack_services.export import write_export
from livetrack_services.job_process import run_job
from livetrack_services.journal import Journal
from tests import wire
from tests.brokers import Peer, Served
from tests.helpers import HOUR, archive_of, fish, iso, read_rows, receiver, replay, write_study
from tests.test_gaps import commit, raw

SERIAL, HOURS = "450281", 16


def study_of(folder, spans):
    receivers = [
        receiver(SERIAL, 150, 0, deployed=iso(start * HOUR), recovered=iso(end * HOUR)) for start, end in spans
    ]
    settings = {"movement": {"preset": "diffusion"}, "filter": {"particles": 500}}
    return write_study(folder, receivers, [fish(tag="A69-1303-7")], hours=HOURS, **settings)


def places(rows):
    return [(float(row["lon"]), float(row["lat"]), float(row["r95_m"])) for row in rows]


def replayed(folder):
    return [(row.lon, row.lat, row.r95_m) for _, row in replay(folder).live]


def test_a_count_cancels_silence_live_after_a_restart_in_the_export_and_in_a_job(tmp_path):
    study = study_of(tmp_path / "study", [(0, HOURS)])
    with_gap = study_of(tmp_path / "gap", [(0, 1), (2, HOURS)])
    assert replayed(study) != replayed(with_gap)

    with Served(study, tmp_path, "--workers", 1) as service, Peer(service.port) as peer:
        for hour in range(HOURS + 1):
            peer.send("raw/vr2c/pier", wire.vr2c_status(hour * HOUR, int(hour >= 2)))
        service.settle(heartbeats=HOURS + 1)
        assert places(service.get("/api/tracks/F")) == replayed(with_gap)
        service.stop()

        write_export(service.state, tmp_path / "export", choose_backend("cpu"), 1, ignore_progress)
        assert places(read_rows(tmp_path / "export" / "live.csv")) == replayed(with_gap)
        with Journal(service.state).db.transaction() as db:
            request = json.dumps({"id": "j", "kind": "smooth"})
            db.execute("INSERT INTO jobs (id, request, state, requested) VALUES ('j', ?, 'done', 0)", (request,))
        run_job(service.state, "j", tmp_path / "job", "cpu")
        options = SmoothOptions(out=tmp_path / "smooth", every_s=HOUR)
        write_smooth(archive_of(with_gap, loggers=True), options, ["F"], 1, ignore_progress)
        assert read_rows(tmp_path / "job" / "smooth.csv") == read_rows(tmp_path / "smooth" / "smooth.csv")

        service.start().settle()
        assert places(service.get("/api/tracks/F")) == replayed(with_gap)
        # Another fish's detection makes up the count, and this fish's silence counts again.
        peer.send("raw/vr2c/pier", wire.vr2c_detection(5000, tag=8))
        service.settle(detections=1)
        assert places(service.get("/api/tracks/F")) == replayed(study)

    # As if the service had been killed between a commit and the rewind: its checkpoints are now wrong.
    commit(livetrack.load_study(study), Journal(service.state), raw("vr2c", wire.vr2c_status(4000, 1)))
    write_export(service.state, tmp_path / "later", choose_backend("cpu"), 1, ignore_progress)
    expected = study_of(tmp_path / "later-gap", [(0, 1), (4200 / HOUR, HOURS)])
    assert places(read_rows(tmp_path / "later" / "live.csv")) == replayed(expected) != replayed(study)

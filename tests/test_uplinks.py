import random

import numpy as np

from livetrack.times import DAY
from tests.brokers import Peer, Served, with_eager_jobs
from tests.helpers import HOUR, PLANE, fish, iso, place, read_rows, run, write_study
from tests.schemas import assert_described
from tests.seas import lying_at, write_slope


def test_chunks_that_come_late_twice_and_across_a_restart_give_the_files_track(tmp_path):
    record = lying_at([103, 109, 108, 115, 112, 120])
    del record[100:130]
    study = write_slope(tmp_path / "study", record, 6, filter={"particles": 500, "step": "1h"})
    run("replay", study, "--out", tmp_path / "replay")
    # The part that comes last changes a day whose steps were taken, and stored, before it was recorded.
    early, late = record[:73] + record[95:-24], record[73:95]
    chunks = [early[first : first + 30] for first in range(0, len(early), 25)]
    random.Random(0).shuffle(chunks)
    with Served(study, tmp_path) as service, Peer(service.port, subscribe=["estimates/F"]) as peer:
        for chunk in chunks:
            peer.send("archival/T", chunk)
        peer.send("archival/T", [{"time": iso(HOUR)}, {"time": iso(HOUR), "depth_m": "deep"}, record[-24]])
        service.settle(measurements=len(early) + 1, rejected=2)
        assert PLANE.to_metres(*map(peer.expect("estimates/F", time=iso(6 * DAY)).get, ("lon", "lat")))[0] > 10_000
        service.stop()
        service.start()
        with Peer(service.port) as again:
            again.send("archival/T", late)
            service.settle(measurements=len(early) + 1 + len(late))
        run("publish", study, "--broker", service.url, "--speed", "max")
        service.settle(measurements=len(record) - 23)
    run("export", "--state", service.state, "--out", tmp_path / "export")
    for name in ("live.csv", "lagged.csv"):
        assert (tmp_path / "export" / name).read_bytes() == (tmp_path / "replay" / name).read_bytes()
    assert len(read_rows(tmp_path / "export" / "archival.csv")) == len(record) - 23


def test_a_fix_is_answered_at_once_and_the_kalman_job_runs_on_the_fixes(tmp_path):
    rng, fishes = np.random.default_rng(0), [fish(sensor="archival"), fish("G", tag="U")]
    way = np.cumsum(rng.normal(0, 8000, (30, 2)), axis=0)
    fixes = [{"time": iso((day + 0.5) * DAY), **place(*point), "sd_m": 2000} for day, point in enumerate(way)]
    study = write_study(tmp_path / "study", [], fishes, movement={"preset": "andersen"}, filter={"step": "1d"})
    service = Served(study, tmp_path, env=with_eager_jobs())
    with service, Peer(service.port, subscribe=["estimates/F", "jobs/+/result"]) as peer:
        peer.send("archival/T", fixes)
        now = peer.expect("estimates/F", time=fixes[-1]["time"], provisional=True)
        assert np.hypot(*(PLANE.to_metres(now["lon"], now["lat"]) - way[-1])) < now["r95_m"] < 6000
        peer.send("jobs/request", [{"id": "all", "kind": "kalman"}, {"id": "none", "kind": "kalman", "fish": "G"}])
        result = peer.expect("jobs/all/result", state="done")
        assert "has uplinked no fix" in peer.expect("jobs/none/result", state="failed")["error"]
    assert_described(peer, "estimate", "job-result")
    assert "track.csv" in result["files"]
    assert 3 < result["summary"]["fit"]["parameters"]["D"] < 20  # (8 km)² / 2 is 9.3 nmi² a day

import os
import subprocess
import sys

import pytest

from livetrack.formats.messages import encode_payload
from livetrack_services.jobs import MAX_WAITING, Jobs
from livetrack_services.journal import Journal
from tests.brokers import Peer, Served, wait_for, with_eager_jobs
from tests.helpers import HOUR, iso, pings, receiver, run, write_study
from tests.schemas import assert_described

HEARD = pings("R", 3500, 3550, 7000, 7300, 14_000, 14_100)


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study", [receiver("R", 700, 0)], None, HEARD, hours=6)


def feed(service, peer):
    peer.send("detections/R", HEARD)
    peer.send("status/R", {"time": iso(6 * HOUR)})
    service.settle(detections=len(HEARD), heartbeats=1)


def test_jobs_over_mqtt_and_http_give_what_the_commands_give(study, tmp_path):
    run("smooth", study, "--out", tmp_path / "smooth")
    with (
        Served(study, tmp_path, env=with_eager_jobs()) as service,
        Peer(service.port, subscribe=["jobs/+/result"]) as peer,
    ):
        feed(service, peer)
        for _ in range(2):
            peer.send("jobs/request", {"id": "one", "kind": "smooth", "fish": "F"})
        peer.expect("jobs/one/result", id="one")
        assert (
            service.http.post("/api/jobs", json={"id": "two", "kind": "fit", "only": ["speed_m_s"]}).status_code == 202
        )
        result = peer.expect("jobs/one/result", state="done")
        assert (result["summary"]["fish"], "smooth.csv" in result["files"]) == (1, True)
        assert (
            service.http.get("/api/jobs/one/files/smooth.csv").content
            == (tmp_path / "smooth" / "smooth.csv").read_bytes()
        )
        assert service.http.get("/api/jobs/one/files/..%2F..%2Fjournal.sqlite").status_code == 404
        assert peer.expect("jobs/two/result", state="done")["summary"]["fitted"]["movement"]["speed_m_s"] > 0
        assert any(0 < body["progress"] < 1 for body in peer.bodies("jobs/two/result"))

        peer.send("jobs/request", {"id": "three", "kind": "smooth", "fish": ["G"]})
        assert "no fish 'G'" in peer.expect("jobs/three/result", state="refused")["error"]
        peer.send("jobs/request", {"id": "four", "kind": "fit", "only": ["nothing"]})
        assert "no parameter" in peer.expect("jobs/four/result", state="failed")["error"]
        for request in (
            {"id": "../up", "kind": "smooth"},
            {"id": "one", "kind": "fit"},
            {"id": "five", "kind": "dance"},
        ):
            assert service.http.post("/api/jobs", json=request).status_code == 422
        assert [job["id"] for job in service.get("/api/jobs")] == ["four", "two", "one"]
    assert_described(peer, "job-result")


def test_the_queue_is_bounded_survives_a_kill_and_can_be_cancelled(study, tmp_path):
    with Served(study, tmp_path, env=with_eager_jobs()) as service:
        with Peer(service.port, subscribe=["jobs/+/result"]) as peer:
            feed(service, peer)
            peer.send(
                "jobs/request", [{"id": f"j{n}", "kind": "smooth" if n == 1 else "fit"} for n in range(MAX_WAITING + 1)]
            )
            assert "waiting already" in peer.expect(f"jobs/j{MAX_WAITING}/result", state="refused")["error"]
            assert service.http.post("/api/jobs", json={"id": "more", "kind": "fit"}).status_code == 429
            peer.send("jobs/cancel", [{"id": f"j{n}"} for n in range(2, MAX_WAITING)])
            peer.expect(f"jobs/j{MAX_WAITING - 1}/result", state="cancelled")
            peer.expect("jobs/j0/result", state="running")
        service.kill()
        service.start()
        wait_for(lambda: service.get("/api/jobs/j0")["progress"] > 0, "the job to start again")
        assert service.http.delete("/api/jobs/j0").json()["state"] == "cancelled"
        wait_for(lambda: service.get("/api/jobs/j1")["state"] == "done", "the next job")
        assert service.get("/api/jobs/j0")["state"] == "cancelled"
        assert [path.name for path in (service.state / "jobs").iterdir()] == ["2-j1"]


def test_a_result_with_a_number_that_is_not_finite_can_still_be_published(tmp_path):
    journal = Journal(tmp_path)
    with journal.db.transaction() as db:
        entry = '{"id": "j"}', '{"summary": {"interval": [NaN, Infinity]}}'
        db.execute("INSERT INTO jobs (id, request, state, requested, result) VALUES ('j', ?, 'done', 0, ?)", entry)
    assert b'"interval":[null,null]' in encode_payload(Jobs(tmp_path, journal, None, None, "cpu").describe("j"))


@pytest.mark.skipif(not hasattr(os, "SCHED_IDLE"), reason="the system has no idle priority")
def test_a_job_takes_only_idle_time():
    code = (
        "import os; from livetrack_services import job_process; job_process._give_way();"
        "os._exit(os.nice(0) + (os.sched_getscheduler(0) == os.SCHED_IDLE))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 19 + 1

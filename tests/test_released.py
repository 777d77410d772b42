"""What each release stored still opens whole. A failure here is mended in the code, and never in tests/released."""

import shutil
import sqlite3
import tomllib
from contextlib import closing
from pathlib import Path

import pytest

import livetrack
from livetrack.errors import InputError
from livetrack.fitting.results import read_draws
from livetrack.kernels.choosing import choose_backend
from livetrack.study.logs import read_logs
from livetrack.tracking.workers import ignore_progress
from livetrack_services.export import write_export
from livetrack_services.gateway.spool import Spool
from livetrack_services.journal import Journal
from tests.brokers import Served, wait_for
from tests.gateways import Gateway
from tests.helpers import HOUR, iso, place, read_rows

RELEASES = sorted(Path(__file__).with_name("released").glob("[0-9]*"))
HEARD = [(iso(1800), "TBR-1129"), (iso(1860), "TBR-1129"), (iso(7000), "B"), (iso(7100), "B")]


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def export(stored):
    assert write_export(stored / "state", stored / "export", choose_backend("cpu"), 1, ignore_progress) == []
    return {path.stem: read_rows(path) for path in (stored / "export").glob("*.csv")}


def test_a_study_opens_with_its_fit_and_its_posterior(stored):
    fitted = stored / "fit" / "fitted.toml"
    study = livetrack.load_study(stored / "study", params=fitted)
    assert (list(study.fish), len(study.deployments), len(read_logs(study).detections)) == (["F", "G"], 3, 4)
    assert study.movement().speed_m_s == tomllib.loads(fitted.read_text())["movement"]["speed_m_s"]
    speeds = [float(row["movement.speed_m_s"]) for row in read_rows(stored / "fit" / "posterior.csv")]
    draws = read_draws(stored / "fit" / "posterior.csv", study, len(speeds))
    assert [draw["movement"]["speed_m_s"] for draw in draws] == speeds


def test_a_state_folder_alone_exports_every_record(stored):
    shutil.rmtree(stored / "study")
    tables = export(stored)
    assert [(row["time"], row["receiver"]) for row in tables["detections"]] == HEARD
    assert [row["snr"] for row in tables["detections"]] == ["24.0", "24.0", "", ""]
    assert [(row["time"], row["tag"], row["depth_m"]) for row in tables["archival"]] == [(iso(HOUR), "DST1", "12.5")]
    (aboard,) = tables["receiver-tracks"]
    assert (aboard["time"], aboard["receiver"], float(aboard["lon"])) == (iso(2 * HOUR), "aboard", place(900, 0)["lon"])
    assert ["soon" in row["payload"] for row in tables["rejected"]] == [True]
    assert ("F", iso(3 * HOUR)) in [(row["fish"], row["time"]) for row in tables["published"]]
    assert [row["last_heard"] for row in tables["live"] if row["fish"] == "F"] == ["", iso(1860), *[iso(7080)] * 2]


def test_a_service_goes_on_from_a_state_folder_and_gets_what_a_spool_had_not_sent(stored):
    (stored / "empty.log").touch()
    with Served(stored / "study", stored, "--params", stored / "fit" / "fitted.toml") as service:
        service.settle()
        assert service.get("/api/status")["time"] == iso(3 * HOUR)
        assert service.get("/api/fish/F")["estimate"]["last_heard"] == iso(7080)
        receivers = {one["receiver"]: one for one in service.get("/api/receivers")}
        assert (receivers["B"]["last_heartbeat"], receivers["TBR-1129"]["last_gap"]) == (iso(3 * HOUR), iso(1200))
        assert [one["zone"] for one in service.get("/api/events") if "zone" in one] == ["Inner", "Outer"]
        assert [one["vessel"] for one in service.get("/api/vessels")] == ["boat"]
        assert service.get("/api/guidance")["excluded"] == ["G"]
        job = service.get("/api/jobs/first")
        assert (job["state"], job["files"]) == ("done", ["fitted.toml"])
        assert (
            service.http.get("/api/jobs/first/files/fitted.toml").text == Path(job["folder"], "fitted.toml").read_text()
        )

        with closing(Gateway(stored / "empty.log", service, stored)) as gateway:
            service.settle(detections=6, heartbeats=4)
            wait_for(lambda: gateway.unsent() == b"", "the spool to empty")
            gateway.stop()
    assert [row["time"] for row in export(stored)["detections"][4:]] == [iso(9900.25), iso(9960.25)]


def test_each_format_has_a_version_and_a_later_one_is_refused(stored):
    for file in ("state/journal.sqlite", "spool/spool.sqlite"):
        with closing(sqlite3.connect(stored / file)) as db:
            assert db.execute("PRAGMA user_version").fetchone()[0] >= 1
            db.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match=r"journal\.sqlite: it has format 99, from a later livetrack"):
        Journal(stored / "state")
    with pytest.raises(InputError, match=r"spool\.sqlite: it has format 99, from a later livetrack"):
        Spool(stored / "spool", 1 << 20)

    fitted = stored / "fit" / "fitted.toml"
    assert tomllib.loads(fitted.read_text())["format"] >= 1
    for path, params in ((fitted, fitted), (stored / "study" / "study.toml", None)):
        rest = [line for line in path.read_text().splitlines() if not line.startswith("format =")]
        path.write_text("\n".join(["format = 99", *rest]))
        with pytest.raises(InputError, match=f"{path.name}.*upgrade it"):
            livetrack.load_study(stored / "study", params=params)

"""Store what this release writes, for every later one to open: `python -m tests.released.make 0.1`.

Run it once for a release, and never change the folder that it leaves. tests/test_released.py says what must be there.
"""

import shutil
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import shapely

from tests import wire
from tests.brokers import Peer, Served, wait_for, with_eager_jobs
from tests.gateways import Gateway, Port
from tests.helpers import HOUR, fish, iso, pings, place, receiver, run, write_study

CODE = "A69-1303-7"
HEARD = pings("TBR-1129", 1800, 1860, tag=CODE, snr=24) + pings("B", 7000, 7100, tag=CODE)


def write_inputs(out):
    receivers = [receiver("TBR-1129", 400, 0, zone="Inner"), receiver("B", 1400, 0, zone="Outer", clock_offset_s=20)]
    fishes = [fish(tag=CODE, min_delay_s=30, max_delay_s=90), fish("G", tag="DST1", sensor="archival")]
    settings = {"movement": {"preset": "correlated"}, "filter": {"particles": 200, "cell_m": 64}}
    water = shapely.box(-500, -500, 2500, 500)
    write_study(out / "study", [*receivers, {"receiver": "aboard"}], fishes, HEARD, water, hours=3, **settings)
    run("fit", out / "study", "--out", out / "fit", "--only", "speed_m_s", "--particles", 200, "--mcmc", 20)


def write_state(out, scratch):
    service = Served(out / "study", scratch, "--params", out / "fit" / "fitted.toml", env=with_eager_jobs())
    with service, Peer(service.port, subscribe=["jobs/+/result", "estimates/F"]) as peer:
        peer.send("raw/thelma/pier", wire.thelma_log(600, 1) + wire.thelma_log(1200, 5))  # with a gap between them
        peer.send("detections/all", HEARD)
        peer.send("detections/B", {"time": "soon", "tag": CODE})
        peer.send("archival/DST1", {"time": iso(HOUR), "depth_m": 12.5, **place(300, 100), "sd_m": 200})
        peer.send("vessels/boat/position", {"time": iso(2 * HOUR), "receiver": "aboard", **place(900, 0)})
        peer.send("guidance/command", {"action": "exclude", "fish": "G"})
        peer.send("status/B", {"time": iso(3 * HOUR + 20)})
        service.settle(detections=4, heartbeats=3, measurements=1, positions=1, rejected=1)
        peer.expect("estimates/F", time=iso(3 * HOUR))
        peer.send("jobs/request", {"id": "first", "kind": "fit", "only": ["speed_m_s"]})
        peer.expect("jobs/first/result", state="done")
    # The journal notes where the study was, for the sake of ocean files. That is no business of the repository's.
    with closing(sqlite3.connect(service.state / "journal.sqlite")) as db, db:
        db.execute("""UPDATE settings SET json = '"/srv/livetrack/study"' WHERE key = 'study_folder'""")
    run("backup", "--state", service.state, "--out", out / "state")
    shutil.copytree(service.state / "jobs", out / "state" / "jobs")


def write_spool(out, scratch):
    last = wire.thelma_log(10_200)
    with socket.socket() as dead, closing(Port(scratch / "ttyUSB0")) as port:
        dead.bind(("127.0.0.1", 0))  # and never listens
        broker = SimpleNamespace(url=f"mqtt://127.0.0.1:{dead.getsockname()[1]}")
        with closing(Gateway(port.path, broker, out)) as gateway:
            port.write(wire.thelma_detection(9900) + wire.thelma_detection(9960) + last)
            wait_for(lambda: last in gateway.unsent(), "the spool")
            gateway.stop()


if __name__ == "__main__":
    folder = Path(__file__).resolve().parent / sys.argv[1]
    folder.mkdir()
    with tempfile.TemporaryDirectory() as temporary:
        write_inputs(folder)
        write_state(folder, Path(temporary))
        write_spool(folder, Path(temporary))

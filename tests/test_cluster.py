import logging
import os
import socket
from functools import partial

import pytest
from distributed import Client, LocalCluster

from livetrack import InputError
from livetrack.analysis.smooth import SmoothOptions, write_smooth
from livetrack.fitting import known, validation
from livetrack.fitting.fit import FitOptions, write_fit
from livetrack.tracking.cluster import Cluster, where_to_work
from livetrack.tracking.follower import Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.workers import Failure, ignore_progress
from livetrack_simulators import basin
from tests.helpers import HOUR, archive_of, fish, pings, receiver, write_study


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, local_directory=tmp_path_factory.mktemp("disks"), **options
        ) as own,
        Client(own, set_as_default=False) as client,
    ):
        yield client


def on(client):
    return Cluster(client.scheduler.address, "cpu")


@pytest.fixture(scope="module")
def pond(tmp_path_factory):
    fishes = [fish(f"F{n}", tag=f"T{n}") for n in range(8)]
    heard = [
        row
        for n in range(8)
        for name, at in (("A", 600), ("B", 7200))
        for row in pings(name, at + 300 * n, at + 300 * n + 60, tag=f"T{n}")
    ]
    receivers = [receiver("A", 100, 0), receiver("B", 700, 0)]
    return write_study(tmp_path_factory.mktemp("pond"), receivers, fishes, heard, hours=6, filter={"particles": 300})


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_killed_worker_loses_nothing(cluster, pond, tmp_path):
    archive, killed = archive_of(pond, loggers=True), []

    def kill_one(_):
        """On the first result, end a worker that still has tasks or results of this run."""
        if not killed:
            pids, busy = cluster.run(os.getpid), cluster.processing()
            held = cluster.has_what()
            killed.append(max(pids, key=lambda address: len(busy[address]) + len(held[address])))
            assert busy[killed[0]] or held[killed[0]]
            os.kill(pids[killed[0]], 9)

    assert not write_smooth(archive, SmoothOptions(out=tmp_path / "here", every_s=HOUR), None, 1, ignore_progress)
    assert not write_smooth(archive, SmoothOptions(out=tmp_path / "there", every_s=HOUR), None, on(cluster), kill_one)
    assert killed[0] not in cluster.nthreads()
    assert len(contents(tmp_path / "here")) == 6 + 8
    assert contents(tmp_path / "there") == contents(tmp_path / "here")


def test_fit_and_validate_give_the_local_results(cluster, pond, tmp_path):
    archive, compared = archive_of(pond, loggers=True), []
    for name, cores in (("here", 1), ("there", on(cluster))):
        options = FitOptions(out=tmp_path / name, only=["speed_m_s"], particles=100, effort=0.01)
        assert not write_fit(archive, options, ["F0", "F1"], cores, ignore_progress)
        left_out = known.folds(archive.study, ["B"])
        compared.append(validation.validate(archive, left_out, None, None, cores, ignore_progress)[0])
    assert contents(tmp_path / "there") == contents(tmp_path / "here")
    assert len(compared[0]) > 8
    assert compared[0].equals(compared[1])


def test_ocean_files_travel_to_workers_and_are_cleared_away(cluster, tmp_path, monkeypatch):
    study = tmp_path / "study"
    basin.simulate(study, seed=1, fish=1, days=3)
    archive = archive_of(study, loggers=True, particles=200)
    monkeypatch.setattr("livetrack.tracking.parcels._PIECE_BYTES", 100_000)

    job = partial(inspect, archive, Shelf(folder=tmp_path))
    ((files, scratch, state),) = archive.each_fish(job, ["C001"], on(cluster), ignore_progress)
    own_files, _, own_state = job("C001", ignore_progress)
    assert list(files.values()) == list(own_files.values())
    assert (state == own_state).all()
    disks = cluster.run(lambda dask_worker: dask_worker.local_directory).values()
    assert any(all(path.is_relative_to(disk) for path in (scratch, *files)) for disk in disks)
    assert not scratch.exists()


def inspect(archive, shelf, name, on_progress):
    files = {path: path.read_bytes() for path, _, _ in archive.study.ocean.stamps}
    progress = archive.follow(archive.study.fish[name], Plan(None), on_progress)[1]
    return files, shelf.folder, progress.belief.cloud.state


def troubled(name, _):
    logging.getLogger("livetrack.test").warning("a doubt")
    if name == "F1":
        raise ZeroDivisionError
    return name


def test_a_fault_in_one_fish_and_warnings_come_back(cluster, pond, caplog):
    results = list(archive_of(pond).each_fish(troubled, ["F0", "F1", "F2"], on(cluster), ignore_progress))
    assert results == ["F0", Failure("F1", "ZeroDivisionError()"), "F2"]
    assert caplog.messages.count("a doubt") == 1


def test_a_wrong_address_is_bad_input(pond, monkeypatch):
    monkeypatch.setattr("livetrack.tracking.cluster._CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{deaf.getsockname()[1]}", "nonsense://127.0.0.1:0"):
            with pytest.raises(InputError, match="no Dask scheduler answers"):
                archive_of(pond).each_fish(troubled, ["F0"], Cluster(address), ignore_progress)
    with pytest.raises(InputError, match="not both"):
        where_to_work(2, "tcp://127.0.0.1:0", "cpu")

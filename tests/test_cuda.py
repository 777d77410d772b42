"""The CUDA back end against the CPU one: on the host always, and on a GPU too where there is one."""

import importlib
import logging
import sys

import numpy as np
import pytest

import livetrack
from livetrack.analysis.smooth import SmoothOptions, write_smooth
from livetrack.kernels.choosing import choose_backend
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.kernels.cuda.backend import CudaBackend
from livetrack.kernels.cuda.source import OPTIONS, kernel_source
from livetrack.kernels.exercise import exercise
from livetrack.study.logs import read_logs
from livetrack.tracking import checkpoints
from livetrack.tracking.follower import Follower, Plan
from livetrack.tracking.history import Shelf
from livetrack.tracking.outputs import Outputs
from livetrack.tracking.replay import write_replay
from livetrack.tracking.workers import ignore_progress
from livetrack_services.bulletins import make_bulletin
from livetrack_simulators import basin
from tests.brokers import program
from tests.channel import write_channel
from tests.helpers import HOUR, archive_of, at, fish, iso, pings, place, receiver, replay, write_study
from tests.host_cuda import HostCupy, kernel_names

CPU = CpuBackend()


def real_gpu():
    try:
        cupy = importlib.import_module("cupy")
        return cupy if cupy.cuda.runtime.getDeviceCount() else None
    except (ImportError, RuntimeError):
        return None


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    program("g++")
    return tmp_path_factory.mktemp("cuda")


@pytest.fixture(params=["host", "gpu"])
def backend(request, build):
    return CudaBackend(HostCupy(build) if request.param == "host" else real_gpu() or pytest.skip("there is no GPU"))


def on(backend, folder, **options):
    archive = archive_of(folder, **options)
    archive.models.backend = backend
    return archive


def files_of(backend, folder, out, every_s=HOUR):
    assert not write_replay(on(backend, folder), out, every_s, None, 1, ignore_progress)
    assert not write_smooth(
        on(backend, folder), SmoothOptions(out=out, every_s=every_s, paths=2), None, 1, ignore_progress
    )
    return {path.name: path.read_bytes() for path in out.rglob("*.*")}


@pytest.mark.parametrize("architecture", ["sm_75", "sm_90"])
def test_every_kernel_compiles_with_nvrtc(architecture):
    pytest.importorskip("cupy")
    nvrtc = importlib.import_module("cupy_backends.cuda.libs.nvrtc")
    compiled = nvrtc.createProgram(kernel_source(), "livetrack.cu", [], [])
    try:
        nvrtc.compileProgram(compiled, [*OPTIONS, f"--gpu-architecture={architecture}", "-ftz=true"])  # CuPy adds -ftz
    finally:
        assert not nvrtc.getProgramLog(compiled).strip("\0 \n")
    assert nvrtc.getCUBIN(compiled)
    ptx = nvrtc.getPTX(compiled)
    assert all(f".entry {name}(".encode() in ptx for name in kernel_names(kernel_source()))
    assert b"fma.rn" not in ptx and b"approx" not in ptx, "the device would round differently from the CPU"


def test_every_operation_gives_the_cpus_bits(backend):
    found = exercise(backend)
    for name, expected in exercise(CPU).items():
        np.testing.assert_array_equal(found[name], expected, name)


def test_the_self_check_runs_every_kernel(build):
    cupy = HostCupy(build)
    exercise(CudaBackend(cupy))
    assert set(cupy.launches) == set(kernel_names(kernel_source()))


def test_a_whole_replay_and_smooth_of_smolts_match_the_cpu(backend, smolt_run, tmp_path):
    assert files_of(backend, smolt_run, tmp_path / "cuda") == files_of(CPU, smolt_run, tmp_path / "cpu")


@pytest.mark.parametrize("case", ["diffusion with land", "dense array", "hoyheim"])
def test_every_other_model_matches_the_cpu(backend, tmp_path, case):
    receivers = [receiver(f"R{n}", 60 * n, 40 * (n % 2)) for n in range(6)] + [receiver("far", 30_000, 0)]
    heard = [row for n in range(5) for row in pings(f"R{n}", 100, 160, 400 + n / 10)] + pings("far", 900, 950)
    caught = {"recaptured": iso(1200)} | {f"recapture_{key}": value for key, value in place(30_100, 0).items()}
    if case == "dense array":
        heard += pings("boat", 250, **place(50, 50))
        study = write_study(tmp_path / "study", receivers, [fish(**caught)], heard, hours=1, filter={"step": "30s"})
    elif case == "hoyheim":
        study = write_study(
            tmp_path / "study", receivers, None, pings("R1", 9 * HOUR, 40 * HOUR), hours=48, movement={"preset": case}
        )
    else:
        study = write_channel(tmp_path / "study")
    every_s = 45 if case == "dense array" else HOUR
    assert files_of(backend, study, tmp_path / "cuda", every_s) == files_of(CPU, study, tmp_path / "cpu", every_s)


@pytest.mark.parametrize("preset", ["andersen", "liu"])
def test_archival_tags_match_the_cpu(backend, tmp_path, preset):
    basin.simulate(study := tmp_path / "study", seed=0, fish=1, days=5)
    text = (study / "study.toml").read_text().replace("andersen", preset)
    (study / "study.toml").write_text(text + "\n[filter]\nparticles = 700\n")
    files = files_of(backend, study, tmp_path / "cuda", 8 * HOUR)
    assert files == files_of(CPU, study, tmp_path / "cpu", 8 * HOUR)
    assert "C001.csv" in files


def test_checkpoints_move_between_back_ends_and_bulletins_agree(backend, smolt_run):
    archives = [on(one, smolt_run) for one in (CPU, backend)]
    one, outputs = archives[0].study.fish["S001"], Outputs("S001")
    followers = [Follower(archive.models, one, archive.log, archive.listening, Plan(HOUR)) for archive in archives]
    progress, here = followers[0].begin(outputs), 0
    for step in [*archives[0].steps(one)[50::101], archives[0].steps(one).stop]:
        followers[here].advance(progress, step, outputs)
        bulletin, stored = (
            make_bulletin(followers[here], progress, 0, np.inf),
            checkpoints.encode(progress, (CPU, backend)[here]),
        )
        here = 1 - here
        progress = checkpoints.decode(stored, (CPU, backend)[here], Shelf())
        assert make_bulletin(followers[here], progress, 0, np.inf) == bulletin
    assert outputs.live == replay(smolt_run, "S001").live


def test_small_clouds_share_launches_and_stay_on_the_device(build, tmp_path):
    fishes = [fish(f"F{n}", tag=f"T{n}") for n in range(8)]
    study, cupy = (
        write_study(tmp_path / "study", [receiver("R", 700, 0)], fishes, hours=24),
        HostCupy(build, busy_s=0.05),
    )
    archive = on(CudaBackend(cupy), study)
    names, once = list(archive.study.fish), Plan(None)
    results = archive.each_fish(
        lambda name, report: archive.follow(archive.study.fish[name], once, report)[1], names, 1, ignore_progress
    )
    clouds = [cupy.asnumpy(progress.belief.cloud.state) for progress in results]
    assert cupy.clouds["move_correlated"] > 2 * cupy.launches["move_correlated"]
    for name, cloud in zip(names, clouds, strict=True):
        assert (
            cloud == on(CPU, study).follow(archive.study.fish[name], once, ignore_progress)[1].belief.cloud.state
        ).all()
    moved = cupy.bytes_moved
    archive.follow(archive.study.fish["F0"], once, ignore_progress)
    assert cupy.bytes_moved - moved < 2 * clouds[0].nbytes, "only the first cloud should cross, and no field again"


def test_running_out_of_device_memory_loses_nothing(build, smolt_run, tmp_path, monkeypatch, caplog):
    cupy = HostCupy(build)
    cupy.allocations_left = 3000
    assert files_of(CudaBackend(cupy), smolt_run, tmp_path / "cuda") == files_of(CPU, smolt_run, tmp_path / "cpu")
    assert "out of memory" in caplog.text

    monkeypatch.setitem(sys.modules, "cupy", cupy := HostCupy(build))
    study = livetrack.load_study(
        write_study(tmp_path / "pond", [receiver("R", 700, 0)], None, pings("R", 3500, 9000), hours=6)
    )
    tracker = livetrack.Tracker(study, backend="cuda")
    tracker.add(read_logs(study).records())
    tracker.advance(at(2 * HOUR))
    cupy.allocations_left = 20
    tracker.advance(at(6 * HOUR))
    assert tracker.track("F") == [row for _, row in replay(tmp_path / "pond").live]


def test_auto_takes_a_gpu_only_after_it_passes_the_self_check(build, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    faulty = HostCupy(build, lambda code: code.replace("0xCD9E8D57u", "0xCD9E8D56u"))
    full = HostCupy(build)
    full.allocations_left = 0
    for cupy, chosen, reason in (
        (HostCupy(build), "cuda", "using the GPU: it passed"),
        (faulty, "cpu", "its correlated walk differs"),
        (full, "cpu", "MemoryError"),
        (None, "cpu", "extra cuda12"),
    ):
        monkeypatch.setitem(sys.modules, "cupy", cupy)
        assert choose_backend("auto").name == chosen
        assert reason in caplog.messages[-1]
        if chosen == "cpu":
            with pytest.raises(livetrack.InputError, match=reason):
                choose_backend("cuda")


def test_one_cloud_on_several_threads_gives_the_same_bits(smolt_run):
    def cloud(threads):
        archive = on(CpuBackend(threads), smolt_run, particles=30_001)
        one = archive.study.fish["S001"]
        return archive.follow(one, Plan(None), ignore_progress, archive.steps(one).start + 40)[1].belief.cloud

    assert (cloud(3).state == cloud(1).state).all()

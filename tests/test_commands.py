import subprocess
import sys

import pytest

from livetrack.tracking import archive, replay
from livetrack.tracking.estimates import TRACK_COLUMNS
from livetrack.tracking.workers import ignore_progress
from tests.helpers import archive_of, pings, read_rows, receiver, run, write_study

TABLES = ("live.csv", "lagged.csv", "flagged.csv", "events.csv")


def test_one_worker_two_threads_and_two_processes_give_the_same_files(smolt_run, tmp_path, monkeypatch):
    replay.write_replay(archive_of(smolt_run), tmp_path / "one", 3600, None, 1, ignore_progress)
    replay.write_replay(archive_of(smolt_run), tmp_path / "threads", 3600, None, 2, ignore_progress)
    replay.write_replay(archive_of(smolt_run, seed=1), tmp_path / "reseeded", 3600, None, 2, ignore_progress)
    monkeypatch.setattr(archive, "WORTH_PROCESSES", 0)
    replay.write_replay(archive_of(smolt_run), tmp_path / "processes", 3600, None, 2, ignore_progress)
    for name in TABLES:
        assert len({(tmp_path / way / name).read_bytes() for way in ("one", "threads", "processes")}) == 1
    assert read_rows(tmp_path / "reseeded" / "live.csv") != read_rows(tmp_path / "one" / "live.csv")


def test_one_fish_that_fails_does_not_stop_the_rest(smolt_run, tmp_path, monkeypatch):
    real = replay.replay_fish
    monkeypatch.setattr(replay, "replay_fish", lambda *given: 1 / 0 if "S002" in given else real(*given))
    failures = replay.write_replay(archive_of(smolt_run), tmp_path, 3600, None, 2, ignore_progress)
    assert [failure.fish for failure in failures] == ["S002"]
    assert {row["fish"] for row in read_rows(tmp_path / "live.csv")} == {"S001", "S003", "S004"}


def test_replay_writes_its_tables_and_lists_all_that_it_set_aside(tmp_path):
    heard = pings("R", -10, 500, 560) + pings("R", 20, tag="=other") + pings("far", 900)
    write_study(tmp_path, [receiver("R", 100, 0), receiver("far", 40_000, 0)], None, heard, hours=1)
    assert run("replay", tmp_path, "--out", tmp_path / "out", "--every", "10min", "--fish", "F").stdout == ""
    track = read_rows(tmp_path / "out" / "live.csv")
    assert tuple(track[0]) == TRACK_COLUMNS
    assert (len(track), track[1]["time"], track[1]["last_heard"]) == (7, "2024-05-01T00:10:00Z", "2024-05-01T00:09:20Z")
    replay.write_replay(archive_of(tmp_path), tmp_path / "out", 3600, None, 1, ignore_progress)
    assert [(row["tag"], row["reason"][:14]) for row in read_rows(tmp_path / "out" / "flagged.csv")] == [
        ("T", "before release"),
        ("'=other", "unknown tag"),
        ("T", "suspect: too f"),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "nowhere"], "study.toml: cannot be read"),
        (["replay", ".", "--out", "out", "--every", "7"], "not a duration"),
        (["replay", ".", "--out", "out", "--fish", "G"], "no fish 'G'"),
        (["replay", ".", "--out", "fish.csv"], "cannot make this folder"),
        (["publish", ".", "--broker", "http://user:secret@127.0.0.1"], "not a broker's URL"),
        (["export", "--state", ".", "--out", "out"], "not a state folder"),
        (["simulate", "."], "not empty"),
    ],
)
def test_bad_input_exits_2_with_a_message(tmp_path, arguments, message):
    complaint = run(*arguments, status=2, cwd=write_study(tmp_path, hours=1)).stderr
    assert message in complaint
    assert "secret" not in complaint


def test_check_describes_a_simulated_study(smolt_run):
    report = run("check", smolt_run).stdout
    assert "receivers: 66" in report
    assert "not connected" not in report


def test_help_loads_no_numerical_library():
    code = "import sys; from livetrack.cli.main import build_app; build_app(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "livetrack_services.commands" in loaded
    assert not {"numpy", "numba", "polars", "pydantic"} & set(loaded)


def test_the_demo_shows_estimates_and_says_that_its_fish_are_simulated():
    shown = run("demo", "--duration", "2s").stdout
    assert "SIMULATED" in shown
    assert "S001" in shown

import os
import signal
import subprocess
import sys
from functools import partial

import pytest

from livetrack.tracking.workers import Workers, each_fish, ignore_progress
from tests.brokers import wait_for


def meet(folder, expected, name, on_progress):
    """Return only once so many tasks have begun."""
    (folder / name).touch()
    wait_for(lambda: len(list(folder.iterdir())) >= expected, "the other tasks to begin", 120)
    on_progress(1)
    return name, os.getpid()


def die_unless_in(parent, folder, name, on_progress):
    meet(folder, 2, name, on_progress)
    if os.getpid() != parent:
        os.kill(os.getpid(), signal.SIGTERM)


def test_this_process_is_one_of_the_workers(tmp_path):
    shares, pool = [], Workers(partial(meet, tmp_path, 3), 3, processes=True)
    names, processes = zip(*each_fish(pool, list("abcdef"), shares.append), strict=True)
    assert names == tuple("abcdef")
    assert len(set(processes)) == 3
    assert os.getpid() in processes
    assert sum(shares) == pytest.approx(1)


def test_a_killed_worker_is_reported(tmp_path):
    pool = Workers(partial(die_unless_in, os.getpid(), tmp_path), 2, processes=True)
    with pytest.raises(OSError, match="a worker process was killed"):
        list(each_fish(pool, ["a", "b"], ignore_progress))


def test_a_script_without_a_main_guard_is_not_run_to_its_end_by_workers(tmp_path):
    (tmp_path / "script.py").write_text(
        "import time\n"
        "from livetrack.tracking.workers import Workers, each_fish, ignore_progress\n"
        "def job(name, on_progress):\n"
        "    time.sleep(0.2)\n"
        "list(each_fish(Workers(job, 2, processes=True), 'abcdefgh', ignore_progress))\n"
        "print('finished')\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (1, "")
    assert "if __name__ == '__main__'" in done.stderr

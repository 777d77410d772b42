import os
import signal
import time
from functools import partial

import pytest

from livetrack.tracking.workers import Workers, each_fish, ignore_progress


def meet(folder, expected, name, on_progress):
    """Return only once so many tasks have begun."""
    (folder / name).touch()
    deadline = time.monotonic() + 120
    while len(list(folder.iterdir())) < expected and time.monotonic() < deadline:
        time.sleep(0.01)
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

"""The peak memory of smoothing one fish for a month and for a year."""

import argparse
import os
import subprocess
from pathlib import Path
from typing import Any

from benchmarks.commands import LIVETRACK
from benchmarks.fjord import MID_FJORD, write_fjord
from livetrack.times import DAY, to_datetime
from livetrack_simulators.nordfjord import START


def peak_mb(folder: Path, days: int) -> int:
    write_fjord(folder, [(START, *MID_FJORD)], end=to_datetime(START + days * DAY), movement={"preset": "correlated"})
    with subprocess.Popen([*LIVETRACK, "smooth", folder, "--out", folder / "out", "--backend", "cpu"]) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError("smooth failed")
    return usage.ru_maxrss // 1024


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    peak_mb(scratch / "compiling", 1)
    month, year = peak_mb(scratch / "month", 30), peak_mb(scratch / "year", 365)
    return {"month_mb": month, "year_mb": year, "year_over_month": round(year / month, 2)}

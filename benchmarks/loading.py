"""The time and memory that ten million detections take to load."""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from livetrack.formats.writing import write_csv
from livetrack.study.checks import doubts
from livetrack.study.logs import read_logs
from livetrack.study.study import load_study

ROWS, RECEIVERS, TAGS = 10_000_000, 200, 1000
START_MS, YEAR_MS = 1_704_067_200_000, 365 * 86_400_000
VUE_HEADER = (
    "Date and Time (UTC),Receiver,Transmitter,Transmitter Name,Transmitter Serial,Sensor Value,Sensor Unit,"
    "Station Name,Latitude,Longitude\r\n"
)


def write_study(folder: Path, rows: int) -> None:
    """One VUE export in no order. A tenth of its tags are strangers, and a fifth have a sensor."""
    receivers = [(100_000 + n, 10 + n / 1000, 60) for n in range(RECEIVERS)]
    write_csv(folder / "receivers.csv", ("receiver", "lon", "lat"), receivers)
    fish = [(n, f"A69-1601-{10_000 + n}", "2024-01-01T00:00:00Z", 10, 60) for n in range(TAGS * 9 // 10)]
    write_csv(folder / "fish.csv", ("fish", "tag", "released", "lon", "lat"), fish)
    (folder / "study.toml").write_text('detections = "log.csv"\n')
    rng, count = np.random.default_rng(1), rows // 20
    with (folder / "log.csv").open("wb") as file:
        file.write(VUE_HEADER.encode())
        for _ in range(20):
            drawn = {"ms": YEAR_MS, "receiver": RECEIVERS, "tag": TAGS, "value": 256}
            part = pl.DataFrame({name: rng.integers(0, limit, count) for name, limit in drawn.items()})
            sensing = pl.when(pl.col("tag") % 5 == 0)
            part.select(
                (pl.col("ms") + START_MS).cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%d %H:%M:%S%.3f"),
                receiver=pl.format("VR2W-{}", pl.col("receiver") + 100_000),
                tag=pl.format("A69-1601-{}", pl.col("tag") + 10_000),
                name=None,
                serial=None,
                value=sensing.then("value"),
                unit=sensing.then(pl.lit("ADC")),
            ).write_csv(file, include_header=False, line_terminator="\r\n")


def load(folder: Path) -> dict[str, Any]:
    def peak_mb() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024

    began = time.perf_counter()
    study = load_study(folder)
    logs = read_logs(study)
    loaded = time.perf_counter()
    figures = {"detections": len(logs.detections), "load_s": round(loaded - began, 1), "load_mb": peak_mb()}
    doubts(study, logs)
    return figures | {"check_s": round(time.perf_counter() - loaded, 1), "check_mb": peak_mb()}


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    write_study(scratch, ROWS)
    done = subprocess.run([sys.executable, "-m", __name__, scratch], check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout) | {"file_mb": (scratch / "log.csv").stat().st_size >> 20}


if __name__ == "__main__":
    print(json.dumps(load(Path(sys.argv[1]))))

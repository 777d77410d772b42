"""The benchmarks' study: the demo's coast and receivers, with fish released where a benchmark wants them."""

import csv
import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w

from livetrack.formats.writing import write_csv
from livetrack.study.study import Study, load_study
from livetrack.times import to_datetime
from livetrack_simulators.nordfjord import SmoltRun

MID_FJORD = (5.86, 61.868)


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def write_fjord(
    folder: Path, releases: Sequence[tuple[float, float, float]], delay_s: float = 60, **settings: Any
) -> Study:
    """Releases are (time, lon, lat), and fish n is `F{n}` with the tag `T{n}`. A setting of None is removed."""
    SmoltRun(folder, seed=0, fish=1, days=1, logged=False)
    fish = (
        (f"F{n}", f"T{n}", to_datetime(time), lon, lat, delay_s, delay_s) for n, (time, lon, lat) in enumerate(releases)
    )
    write_csv(folder / "fish.csv", ("fish", "tag", "released", "lon", "lat", "min_delay_s", "max_delay_s"), fish)
    values = tomllib.loads((folder / "study.toml").read_text()) | settings
    (folder / "study.toml").write_text(
        tomli_w.dumps({key: value for key, value in values.items() if value is not None})
    )
    return load_study(folder)


def receiver_places(folder: Path) -> list[tuple[str, float, float]]:
    SmoltRun(folder, seed=0, fish=1, days=1, logged=False)
    with (folder / "receivers.csv").open(encoding="utf-8") as file:
        return [(row["receiver"], float(row["lon"]), float(row["lat"])) for row in csv.DictReader(file)]

"""A simulated study of fish and moored tags with archival records, in a basin like those of the Baltic."""

from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
import tomli_w

from livetrack.errors import InputError
from livetrack.extras import require
from livetrack.formats.writing import make_folder, write_csv
from livetrack.study.files import STUDY_FILE
from livetrack.times import DAY, HOUR, MINUTE, to_datetime, to_seconds
from livetrack_simulators import basin_array
from livetrack_simulators.basin_fish import Cod, DiscFish
from livetrack_simulators.basin_sea import PROJECTION, Floats, Places, Sea
from livetrack_simulators.receivers import MAX_DELAY_S, MIN_DELAY_S

START = to_seconds(datetime(2023, 4, 15, tzinfo=UTC))
SAMPLE_S = 10 * MINUTE
MAX_TAG_DAYS = 100_000
_RELEASE = -46e3 - 4e3j  # off the island's east coast
_ON_DECK = 12  # samples before the release, and again after the recapture
_KINDS: dict[str, type[Cod | DiscFish]] = {"cod": Cod, "disc": DiscFish}


@dataclass(frozen=True)
class Parameters:
    """The truth. `salinity_bias_psu` is what must be added to readings of 5 and of 20 psu to make them right."""

    kind: Literal["cod", "disc"] = "cod"
    max_speed_m_s: float = 0.2
    salinity_bias_psu: tuple[float, float] = (0.6, -0.9)
    salinity_noise_psu: float = 0.4
    temperature_noise_c: float = 0.3
    depth_noise_m: float = 0.15  # of the tag's sensor
    bathymetry_error_m: float = 1.5  # of the chart
    recapture_sd_m: float = 1000.0


def simulate(
    folder: Path, *, seed: int, fish: int, days: int, moored: int = 0, acoustic: bool = False, **parameters: Any
) -> None:
    """Write a study to an empty folder. The other keywords are those of `Parameters`.

    With the same seed, the fish and their archives are the same with and without `acoustic`.
    """
    require("netCDF4", "simulating a basin")
    if (fish + moored) * days > MAX_TAG_DAYS:
        raise InputError(
            f"{fish + moored:,} tags for {days} days are more than the {MAX_TAG_DAYS:,} tag-days of a basin"
        )
    if any(make_folder(folder).iterdir()):
        raise InputError(f"{folder}: it is not empty, and a simulation would write over what is there")
    truth = Parameters(**parameters)
    of_water, of_fish, of_tags, of_array = np.random.default_rng(seed).spawn(4)
    sea = Sea(START, days, of_water)
    shoal = _KINDS[truth.kind](sea, np.full(fish, _RELEASE), days, truth.max_speed_m_s, of_fish)
    names = [f"C{n + 1:03}" for n in range(fish)] + [f"M{n + 1:03}" for n in range(moored)]
    tags = [f"A69-1602-{5001 + n}" if acoustic and n < fish else f"DST{5001 + n}" for n in range(len(names))]
    time, rows, positions = np.arange(0, days * DAY + 1, SAMPLE_S, dtype=float), [], []
    hourly = time % HOUR == 0

    make_folder(folder / "archives")
    for n, (name, tag) in enumerate(zip(names, tags, strict=True)):
        places = shoal.places(n, time) if n < fish else np.full(len(time), _mooring(sea, of_tags))
        floor_m = np.maximum(sea.floor_m(places) + truth.bathymetry_error_m * shoal.chart_errors(time, places), 0.5)
        depth_m = shoal.depths(time, floor_m) if n < fish else floor_m
        record = _record(time, depth_m, *sea.water(START + time, depth_m, places), shoal, truth, of_tags)
        _write_table(folder / "archives" / f"{name}.csv", record, decimals=2)
        lon, lat = PROJECTION.to_degrees(places[hourly].real, places[hourly].imag)
        positions.append(pl.DataFrame({"fish": name, "time": time[hourly], "lon": lon, "lat": lat, "alive": 1}))
        reported = _reported(sea, places[-1], truth.recapture_sd_m, of_tags)
        rows.append(
            {"fish": name, "tag": tag, "released": to_datetime(START)}
            | dict(zip(("lon", "lat"), _degrees(places[0]), strict=True))
            | {"group": "fish" if n < fish else "moored", "recaptured": to_datetime(START + days * DAY)}
            | dict(zip(("recapture_lon", "recapture_lat"), _degrees(reported), strict=True))
            | {"recapture_sd_m": truth.recapture_sd_m, "archive": f"archives/{name}.csv"}
            | ({"min_delay_s": MIN_DELAY_S, "max_delay_s": MAX_DELAY_S} if acoustic and n < fish else {})
        )
    write_csv(folder / "fish.csv", list(rows[0]), ([row.get(column) for column in rows[0]] for row in rows))
    _write_table(make_folder(folder / "truth") / "positions.csv", pl.concat(positions), decimals=6)
    (folder / "truth" / "parameters.toml").write_text(
        tomli_w.dumps({"format": 1, "seed": seed} | asdict(truth)), "utf-8"
    )

    settings: dict[str, Any] = {
        "id": "basin-simulated",
        "name": "Simulated archival tags in a basin",
        "fish": "fish.csv",
    }
    if acoustic:
        settings |= _write_acoustic(folder, sea, shoal, tags[:fish], days, of_array)
    settings |= {"end": to_datetime(START + days * DAY), "movement": {"preset": "andersen"}, "ocean": sea.write(folder)}
    (folder / STUDY_FILE).write_text(tomli_w.dumps(settings), "utf-8")


def _record(
    time: Floats,
    depth_m: Floats,
    salinity: Floats,
    temperature: Floats,
    shoal: Cod | DiscFish,
    truth: Parameters,
    rng: np.random.Generator,
) -> pl.DataFrame:
    """What the tag logs, with its time on deck."""
    at_5, at_20 = truth.salinity_bias_psu
    salinity = salinity + truth.salinity_noise_psu * shoal.water_errors(time)
    reading = 5 + (salinity - 5 - at_5) / (1 + (at_20 - at_5) / 15)
    temperature = temperature + truth.temperature_noise_c * shoal.water_errors(time)
    samples = len(time) + 2 * _ON_DECK
    return pl.DataFrame(
        {
            "time": SAMPLE_S * (np.arange(samples, dtype=float) - _ON_DECK),
            "depth_m": np.pad(depth_m, _ON_DECK) + rng.normal(0, truth.depth_noise_m, samples),
            "temperature_c": np.pad(temperature, _ON_DECK, constant_values=14),
            "salinity_psu": np.pad(reading, _ON_DECK),
        }
    )


def _mooring(sea: Sea, rng: np.random.Generator) -> complex:
    places: Places = rng.uniform(-80e3, 80e3, 100) + 1j * rng.uniform(-60e3, 60e3, 100)
    return places[sea.floor_m(places) > 30][0]


def _reported(sea: Sea, place: complex, sd_m: float, rng: np.random.Generator) -> complex:
    """No fisher reports a catch on land."""
    places = np.append(place + rng.normal(0, sd_m, 100) + 1j * rng.normal(0, sd_m, 100), place)
    return places[sea.floor_m(places) > 0][0]


def _degrees(place: complex) -> list[float]:
    return [round(float(angle), 6) for angle in PROJECTION.to_degrees(place.real, place.imag)]


def _write_table(path: Path, rows: pl.DataFrame, decimals: int) -> None:
    """Its times are seconds since the release."""
    times = pl.from_epoch((pl.col("time") + START).cast(pl.Int64))
    rows.with_columns(times).write_csv(path, datetime_format="%Y-%m-%dT%H:%M:%SZ", float_precision=decimals)


def _write_acoustic(
    folder: Path, sea: Sea, shoal: Cod | DiscFish, tags: list[str], days: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Returns the settings that name what it wrote."""
    receivers = basin_array.lay_receivers(sea, _RELEASE + 20e3)
    basin_array.write_receivers(folder / "receivers.csv", receivers)
    logs = basin_array.listen(receivers, tags, shoal.places, START, days, rng) if tags else ([], [])
    for name, detections in zip(("detections.csv.gz", "truth/false-detections.csv"), logs, strict=True):
        write_csv(folder / name, ("time", "receiver", "tag"), ((one.time, one.receiver, one.tag) for one in detections))
    return {
        "receivers": "receivers.csv",
        "detections": ["detections.csv.gz"],
        "detection": {"range_m": basin_array.RANGE_M},
    }

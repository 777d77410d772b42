"""Simulated light-based tracks. The animal walks on the sphere, and shares no code with the Kalman model."""

import json
from typing import NamedTuple

import numpy as np

from livetrack.kalman.tracks import LightTrack
from livetrack.times import DAY

NEW_YEAR = 1_704_067_200  # 2024-01-01T00:00:00Z
ERRORS = {"bx": 0.3, "by": -0.5, "sx": 0.3, "sy": 0.8, "b0": -8.0, "a0": 0.02}
STEADY = {"u": 4.0, "v": -2.0, "D": 300.0}
WEST = (160, -40, 180, 60)
REGIONAL = {"u.west": 8, "v.west": 3, "D.west": 100, "u.elsewhere": 2, "v.elsewhere": -5, "D.elsewhere": 600}


class Simulated(NamedTuple):
    time: np.ndarray
    truth: np.ndarray  # [fix, 2]
    observed: np.ndarray

    def track(self, name="fish", **options):
        lon, lat = self.observed.T
        return LightTrack(name, self.time, (lon + 180) % 360 - 180, lat.clip(-90, 90), **options)


def steady(day, lon, lat):
    return tuple(STEADY.values())


def popping(pop_off_day):
    """A wandering fish, and then a tag on a current."""
    return lambda day, lon, lat: (2, 0, 500) if day < pop_off_day else (-15, 8, 30)


def regional(day, lon, lat):
    return tuple(REGIONAL[f"{name}.{'west' if lon < 180 else 'elsewhere'}"] for name in "uvD")


def walk(rng, movement, fixes, release, start, irregular):
    """`movement` gives u, v and D from the day and the place."""
    gaps = rng.choice([0.5, 1, 1, 2.5], fixes - 1) if irregular else np.ones(fixes - 1)
    days, places = np.r_[0, gaps.cumsum()], [np.array(release, float)]
    for day, gap in zip(days, gaps, strict=False):
        u, v, D = movement(day, *places[-1])
        east, north = np.array([u, v]) * gap + rng.normal(0, np.sqrt(2 * D * gap), 2)
        places.append(places[-1] + np.array([east / np.cos(np.radians(places[-1][1])), north]) / 60)
    return start + days * DAY, np.array(places)


def winter_phase(time):
    """Days since 21 December 2023, counting that as the first."""
    return (time - NEW_YEAR) / DAY + 12


def simulate(rng, movement=steady, fixes=100, release=(-150, 10), start=NEW_YEAR, irregular=False, **errors):
    """With the errors of the 2006 model, and both ends known."""
    time, truth = walk(rng, movement, fixes, release, start, irregular)
    e, phase = ERRORS | errors, winter_phase(time)
    shifted = phase + np.where(phase % 365.25 < 182.625, -e["b0"], e["b0"])
    sd_lat = e["sy"] / np.sqrt(np.cos(2 * np.pi * shifted / 365.25) ** 2 + e["a0"])
    observed = truth + np.c_[rng.normal(e["bx"], e["sx"], fixes), rng.normal(e["by"], sd_lat)]
    observed[[0, -1]] = truth[[0, -1]]
    return Simulated(time, truth, observed)


def shoal(rng, movement, tracks=6):
    """Fish that are released west of the date line, two months apart."""
    return [
        simulate(rng, movement, release=(172, 5 + n), start=NEW_YEAR + 61 * n * DAY, irregular=True).track(f"F{n}")
        for n in range(tracks)
    ]


def simulate_from_day_length(rng, fixes=150):
    """Latitudes solved from a day length whose error lingers, as weather and depth make it. One fix in 20 is wild."""
    start, release = NEW_YEAR + rng.integers(365) * DAY, (rng.uniform(-180, 180), rng.uniform(-40, 40))
    movement = (*rng.normal(0, 3, 2), rng.uniform(100, 800))
    time, truth = walk(rng, lambda *_: movement, fixes, release, start, True)
    declination = np.radians(-23.44) * np.cos(2 * np.pi * winter_phase(time) / 365.25)[:, None]

    def day_minutes(lat):
        return 8 * np.degrees(np.arccos((-np.tan(np.radians(lat)) * np.tan(declination)).clip(-1, 1)))

    lingering = rng.normal(0, 6, fixes)
    for i in range(1, fixes):
        lingering[i] = 0.95 * lingering[i - 1] + np.sqrt(1 - 0.95**2) * lingering[i]
    measured = day_minutes(truth[:, 1:]) + (lingering + rng.normal(0, 4, fixes))[:, None]
    candidates = np.arange(-70, 70.1, 0.25)
    lat = candidates[np.abs(day_minutes(candidates) - measured).argmin(axis=1)]
    observed = np.c_[truth[:, 0] + rng.normal(0.2, 0.5, fixes), lat]
    wild = rng.random(fixes) < 0.05
    observed[wild] += rng.normal(0, 25, (wild.sum(), 2))
    observed[[0, -1]] = truth[[0, -1]]
    return Simulated(time, truth, observed)


def score(track, truth, prefix=""):
    """Kilometres from each inner position that is known, and whether it lies in the 95% ellipse."""
    known = ~np.isnan(truth).any(axis=1)
    known[[0, -1]] = False
    miss = (track["lon", "lat"].to_numpy()[known] - truth[known] + 180) % 360 - 180
    var_lon, cov, var_lat = track[[prefix + name for name in ("var_lon", "cov", "var_lat")]].to_numpy()[known].T
    (east, north), squeeze = miss.T, np.cos(np.radians(truth[known, 1]))
    inside = var_lat * east**2 - 2 * cov * east * north + var_lon * north**2 < 5.991 * (var_lon * var_lat - cov**2)
    return 111.195 * np.hypot(east * squeeze, north), inside


def write_boxes(path, **boxes):
    """Regions, each as west, south, east and north."""
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": {"type": "Polygon", "coordinates": [[[w, s], [e, s], [e, n], [w, n], [w, s]]]},
        }
        for name, (w, s, e, n) in boxes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path

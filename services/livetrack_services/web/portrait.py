"""The fish that is picked, in detail: its cloud and forecasts, its whole track, and its detections."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from livetrack.analysis.expected import expected_arrivals
from livetrack.analysis.zones import Zones
from livetrack.models.movement import World
from livetrack.study.fish import Fish
from livetrack.study.study import Study
from livetrack.times import DAY, HOUR, to_datetime
from livetrack.tracking.carried import carried
from livetrack.tracking.estimates import Sample
from livetrack.tracking.filter import Belief
from livetrack.tracking.follower import Follower
from livetrack.tracking.forecast import forecast
from livetrack.tracking.log import spelt
from livetrack.tracking.regions import credible_region
from livetrack.world.routes import through_water
from livetrack_services.bulletins import FORECAST_STEPS
from livetrack_services.cache import Cache
from livetrack_services.journal import Journal
from livetrack_services.service import Service
from livetrack_services.web.scene import Rings, degrees, rings

MAX_DETECTIONS, MAX_TRACK_ROWS, MAX_FIXES = 5000, 2000, 200
_SHARES = (0.95, 0.8, 0.5)
_PARTICLES = 512
_VISIT_GAP_S = HOUR
_HORIZON_S, _FEWEST_STEPS, _MOST_STEPS = 7 * DAY, 30, 20_000
_zones = lru_cache(1)(Zones)


class Present(NamedTuple):
    """The belief behind a fish's latest estimate."""

    study: Study
    follower: Follower
    belief: Belief
    time: float


def portrait(service: Service, fish: Fish, present: Present | None) -> dict[str, Any]:
    study, journal, cache = service.study, service.journal, service.cache
    return {
        "cloud": present and _cloud(present),
        "track": _track(cache, study.world, fish.id),
        "fixes": _fixes(journal, study, fish),
        **_visits(journal, cache, study, fish),
    }


def arrivals_of(present: Present) -> dict[str, Any]:
    study, follower, belief, time = present
    step_s = study.settings.filter.step_s
    horizon_s = min(max(_HORIZON_S, _FEWEST_STEPS * step_s), _MOST_STEPS * step_s)
    ahead_s = belief.step * step_s - time  # a belief from within a step bears the number of the whole step
    zones = []
    for arrival in expected_arrivals(follower.filter, belief, _zones(study), horizon_s):
        times = {key: getattr(arrival, key) for key in ("early", "median", "late")}
        zones.append(
            {"zone": arrival.zone, "p_inside": round(arrival.p_inside, 3), "p_reach": round(arrival.p_reach, 3)}
            | {key: None if when is None else to_datetime(when - ahead_s) for key, when in times.items()}
        )
    return {"time": to_datetime(time), "until": to_datetime(time + horizon_s), "zones": zones}


def _cloud(present: Present) -> dict[str, Any] | None:
    study, follower, belief, time = present
    world, step_s = study.world, study.settings.filter.step_s
    if belief.gone or (sample := follower.sample(belief)) is None:
        return None
    x, y = sample.points[:2, :: max(sample.points.shape[1] // _PARTICLES, 1)]
    return {
        "time": time,
        "regions": [_region(sample, share, world) for share in _SHARES],
        "particles": degrees(x, y, world.projection).tolist(),
        "forecast": [
            {"time": time + steps * step_s, "region95": _region(later, 0.95, world)}
            for steps, later in forecast(follower.filter, belief, FORECAST_STEPS)
        ],
    }


def _region(sample: Sample, share: float, world: World) -> Rings:
    return rings(credible_region(sample.points[0], sample.points[1], share, world.water), world.projection)


def _track(cache: Cache, world: World, fish: str) -> list[list[float]]:
    """The fixed-lag track as [time, lon, lat], led round the land."""
    sql = f"""
        SELECT json_group_array(json_array(time, lon, lat)) FROM (
            SELECT time, lon, lat, row_number() OVER (ORDER BY time DESC) - 1 AS age, count(*) OVER () AS total
            FROM lagged WHERE fish = ?)
        WHERE age % (1 + total / {MAX_TRACK_ROWS}) = 0"""
    if not (found := sorted(json.loads(cache.db.value(sql, (fish,))))):
        return []
    time, lon, lat = np.array(found).T
    x, y, place = through_water(world.water, *world.projection.to_metres(lon, lat))
    return np.column_stack([np.interp(place, np.arange(len(time)), time), degrees(x, y, world.projection)]).tolist()


def _visits(journal: Journal, cache: Cache, study: Study, fish: Fish) -> dict[str, Any]:
    """The latest detections, newest first, in runs at one receiver. Those that are set aside have runs of their own."""
    verdicts = "SELECT time, receiver, reason FROM verdicts WHERE fish = ? ORDER BY step, rowid"
    reasons = {(time, receiver): reason for time, receiver, reason in cache.db.query(verdicts, (fish.id,))}
    heard = sorted(_heard(journal, study, fish), key=lambda one: one[0])
    runs: list[dict[str, Any]] = []
    latest: dict[tuple[str, str | None], dict[str, Any]] = {}
    for time, logged, about in heard[-MAX_DETECTIONS:]:
        key = about["receiver"], reasons.get((logged, about["receiver"]))
        if key not in latest or time > latest[key]["last"] + _VISIT_GAP_S:
            latest[key] = {"first": time, "count": 0, "set_aside": key[1]}
            runs.append(latest[key])
        latest[key] |= about | {"last": time, "count": latest[key]["count"] + 1}
    return {"visits": sorted(runs, key=lambda run: -run["last"]), "all_visits": len(heard) <= MAX_DETECTIONS}


def _heard(journal: Journal, study: Study, fish: Fish) -> Iterator[tuple[float, float, dict[str, Any]]]:
    """The true time, logged time and place of the latest detections of each of a fish's codes."""
    sql = """
        SELECT json_group_array(json_array(time, receiver, lon, lat, NULL)) FROM (
            SELECT * FROM detections WHERE tag = ? AND time BETWEEN ? AND ? GROUP BY time, receiver
            ORDER BY time DESC LIMIT ?)"""
    span = fish.released - study.max_clock_offset_s, fish.ends + study.max_clock_offset_s
    for tag in _spellings(journal, study, fish):
        records = json.loads(journal.db.value(sql, (tag, *span, MAX_DETECTIONS + 1)))
        for logged, receiver, lon, lat, _ in carried(study, journal).placed(records):
            found = study.attribute(logged, receiver, tag, lon, lat)
            if not isinstance(found, str) and found[0].id == fish.id:
                _, deployment, time = found
                about = {"receiver": study.receivers.name(receiver), "lon": lon, "lat": lat}
                if deployment and deployment.lon is not None:
                    about |= {key: getattr(deployment, key) for key in ("station", "zone", "lon", "lat")}
                yield time, logged, about


def _fixes(journal: Journal, study: Study, fish: Fish) -> list[list[float]]:
    """The latest positions that an archival tag has sent, as [time, lon, lat], newest first."""
    sql = (
        "SELECT time, lon, lat FROM measurements WHERE tag = ? AND time BETWEEN ? AND ? AND lon IS NOT NULL "
        "ORDER BY time DESC LIMIT ?"
    )
    tags = _spellings(journal, study, fish)
    found = [list(row) for tag in tags for row in journal.db.query(sql, (tag, fish.released, fish.ends, MAX_FIXES))]
    return sorted(found, reverse=True)[:MAX_FIXES]


def _spellings(journal: Journal, study: Study, fish: Fish) -> set[str]:
    return {spelling for code in fish.codes for spelling in spelt(journal, study, code.tag)}

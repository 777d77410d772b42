"""The estimate that is published for a fish: its row, its 95% region and its forecast."""

import math
from typing import Any, NamedTuple

import shapely

from livetrack.formats.geojson import as_geojson
from livetrack.models.movement import World
from livetrack.times import to_seconds
from livetrack.tracking.estimates import Estimate, Sample
from livetrack.tracking.follower import Follower, Progress
from livetrack.tracking.forecast import forecast
from livetrack.tracking.regions import credible_region
from livetrack_services import rows

FORECAST_STEPS = (12, 36)
_REGION_POINTS = 80  # beyond which the shore's detail is not worth its bytes on a poor link
_SAME_REGION = 0.2  # of the 95% radius, in place and in size
_FORECAST_KEYS = ("time", "lon", "lat", "r50_m", "r95_m", "p_left")


class Bulletin(NamedTuple):
    estimate: Estimate
    provisional: bool  # it comes from a step that is still open
    document: dict[str, Any]
    drawn_for: Estimate  # the estimate whose region it has


def make_bulletin(
    follower: Follower, progress: Progress, newest_ping: float, end: float, previous: Bulletin | None = None
) -> Bulletin | None:
    """As of the fish's last closed step, or of its newest detection if that is later."""
    pf = follower.filter
    step_s, world = pf.schedule.step_s, pf.movement.world
    closed = progress.step * step_s
    time = newest_ping if closed < newest_ping < closed + step_s else closed
    belief, heard = follower.peek(progress, time)
    if (sample := follower.sample(belief)) is None:
        return None
    estimate = follower.estimate(sample, belief.step * step_s if belief.gone else min(time, end), heard)
    if previous and previous.estimate == estimate:
        return previous
    provisional = time > closed and not belief.gone
    visit = previous if provisional and previous and _is_same_visit(previous, estimate, closed, world) else None
    if visit:
        ahead = visit.document["forecast"]
    else:
        later = forecast(pf, belief, FORECAST_STEPS)
        estimates = (follower.estimate(one, time + steps * step_s, heard) for steps, one in later)
        ahead = [{key: getattr(row, key) for key in _FORECAST_KEYS} for row in estimates]
    if visit and _is_same_region(visit.drawn_for, estimate, world):
        region, drawn_for = visit.document["region95"], visit.drawn_for
    else:
        region, drawn_for = _region(sample, estimate, world), estimate
    extras = {"provisional": provisional, "region95": region, "forecast": ahead}
    return Bulletin(estimate, provisional, rows.to_document(estimate) | extras, drawn_for)


def _is_same_visit(previous: Bulletin, estimate: Estimate, closed: float, world: World) -> bool:
    """One more ping from the same place in the same step changes nothing about the hours to come."""
    earlier = previous.estimate
    alike = earlier.r95_m < 2 * estimate.r95_m and _apart_m(earlier, estimate, world) < estimate.r95_m
    return previous.provisional and to_seconds(earlier.time) > closed and alike


def _is_same_region(drawn_for: Estimate, estimate: Estimate, world: World) -> bool:
    change_m = max(_apart_m(drawn_for, estimate, world), abs(drawn_for.r95_m - estimate.r95_m))
    return change_m < _SAME_REGION * estimate.r95_m


def _apart_m(first: Estimate, second: Estimate, world: World) -> float:
    return math.dist(*(world.projection.to_metres(one.lon, one.lat) for one in (first, second)))


def _region(sample: Sample, estimate: Estimate, world: World) -> dict[str, Any]:
    region = credible_region(sample.points[0], sample.points[1], 0.95, world.water)
    if shapely.get_num_coordinates(region) > _REGION_POINTS:
        region = shapely.simplify(region, min(estimate.r95_m / 50, world.water.cell_m / 2))
    return as_geojson(world.projection.shape_to_degrees(region))

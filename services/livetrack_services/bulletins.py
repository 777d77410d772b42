"""The estimate that is published for a fish: its row, its 95% region and its forecast."""

from typing import Any, NamedTuple

import shapely

from livetrack.formats.geojson import as_geojson
from livetrack.tracking.estimates import Estimate
from livetrack.tracking.follower import Follower, Progress
from livetrack.tracking.forecast import forecast
from livetrack.tracking.regions import credible_region
from livetrack_services import rows

FORECAST_STEPS = (12, 36)
_FORECAST_KEYS = ("time", "lon", "lat", "r50_m", "r95_m", "p_left")


class Bulletin(NamedTuple):
    estimate: Estimate
    provisional: bool  # it comes from a step that is still open
    document: dict[str, Any]


def make_bulletin(follower: Follower, progress: Progress, newest_ping: float, end: float) -> Bulletin | None:
    """As of the fish's last closed step, or of its newest detection if that is later."""
    pf = follower.filter
    step_s, world = pf.schedule.step_s, pf.movement.world
    closed = progress.step * step_s
    time = newest_ping if closed < newest_ping < closed + step_s else closed
    belief, heard = follower.peek(progress, time)
    if (sample := follower.sample(belief)) is None:
        return None
    estimate = follower.estimate(sample, belief.step * step_s if belief.gone else min(time, end), heard)
    x, y = sample.points[:2]
    region = shapely.simplify(
        credible_region(x, y, 0.95, world.water), min(estimate.r95_m / 50, world.water.cell_m / 2)
    )
    ahead = [
        follower.estimate(later, time + steps * step_s, heard) for steps, later in forecast(pf, belief, FORECAST_STEPS)
    ]
    provisional = time > closed and not belief.gone
    document = rows.to_document(estimate) | {
        "provisional": provisional,
        "region95": as_geojson(world.projection.shape_to_degrees(region)),
        "forecast": [{key: getattr(row, key) for key in _FORECAST_KEYS} for row in ahead],
    }
    return Bulletin(estimate, provisional, document)

"""One boat's shift in the demo's smolt run, under the planner, a chase and a patrol.

In each run the three boats start at the same place and time, and meet the same fish and pings. They feed the real
tracker, and keep to the same safe water. A step is in contact if the boat hears a living fish in it.
"""

import argparse
import math
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from benchmarks.fjord import receiver_places, say, write_fjord
from livetrack.guidance.orders import Orders
from livetrack.guidance.outlook import Outlook
from livetrack.guidance.planner import Planner, Vessel
from livetrack.guidance.roadmap import Roadmap, Ways, roadmap_of
from livetrack.kernels.choosing import choose_backend
from livetrack.records import Detection, Position
from livetrack.study.study import Study
from livetrack.times import HOUR, MINUTE, to_seconds
from livetrack.tracking.estimates import Estimate
from livetrack.tracking.follower import Plan
from livetrack.tracking.log import Heard, MemoryLog
from livetrack.tracking.models import Models
from livetrack.tracking.shoal import Shoal
from livetrack_simulators.boat import Boat
from livetrack_simulators.nordfjord import START, SmoltRun
from livetrack_simulators.receivers import Ping

SEEDS = range(1000, 1036)  # the planner was developed on seeds below 100
FISH, PARTICLES, SHIFT_S, STEP_S = 8, 2000, 12 * HOUR, 5 * MINUTE
FIRST_HOURS = (48, 96)  # after the first release, between which a shift starts
PATROL = ((6.69, 61.888), (6.10, 61.850))  # from the estuary to Anda, where nearly all of the fish are then
BOATS = ("planner", "chase", "patrol")
_GUIDANCE = {"every": "5min", "expires": "10min"}
_SCORED_EVERY = 12  # steps
_RESAMPLES = 10_000


class Step(NamedTuple):
    time: float
    moored: list[Detection]
    pings: list[Ping]
    living: dict[str, tuple[float, float]]  # by fish, where it is


class Shift(NamedTuple):
    contact: float  # the share of its steps
    error_m: float  # the mean over living fish and hours
    least_error_m: float  # of the fish that is placed best, as a mean over hours
    off_m: tuple[float, ...] = ()  # from the nearest living fish, after each step in contact
    legs: int = 0
    legs_ashore: int = 0  # planned or sailed, that touch land or a no-go area
    clearance_m: float = math.inf  # the least that was sailed


def _as_logged(detections: list[Detection]) -> list[tuple[str, Heard]]:
    return [(one.tag, (to_seconds(one.time), one.receiver, None, None, None)) for one in detections]


class Tracking:
    """The service's tracker, without the rows and the history that only its outputs need."""

    def __init__(self, models: Models, heard: list[Detection], earlier: "Tracking | None" = None) -> None:
        self._log = MemoryLog()
        self.shoal = Shoal(models, self._log, Plan(None), {}, assume_listening=True)
        self._log.add(_as_logged(heard), [], [])
        if earlier:
            self.shoal.inherit(earlier.shoal)

    def add(self, positions: list[Position], detections: list[Detection]) -> None:
        placed = [(to_seconds(one.time), one.receiver, one.lon, one.lat) for one in positions]
        heard = _as_logged(detections)
        self._log.add(heard, placed, [])
        for tag, (logged, receiver, *_) in heard:
            self.shoal.notice_detection(logged, receiver, tag, None, None)
        self.shoal.notice_positions(position[:2] for position in placed)

    def heads(self, now: float) -> dict[str, Any]:
        """Of the fish at large, brought up to date."""
        lanes = [lane for lane in self.shoal.lanes.values() if lane.fish.released <= now]
        for lane in lanes:
            self.shoal.advance(lane, now)
        return {lane.fish.id: lane.head for lane in lanes if not lane.head.belief.gone}

    def outlooks(self, now: float) -> dict[str, Outlook]:
        heads = self.heads(now)
        return {fish: Outlook(self.shoal, fish, head, now, among=len(heads)) for fish, head in heads.items()}

    def estimates(self, now: float) -> Iterable[Estimate]:
        for fish, head in self.heads(now).items():
            follower = self.shoal.follower(self.shoal.lanes[fish].fish)
            if sample := follower.sample(head.belief):
                yield follower.estimate(sample, now, None)


Pilot = Callable[[Tracking, Boat], dict[str, Any]]


def planner_pilot(study: Study) -> Pilot:
    planner = Planner()

    def steer(tracking: Tracking, boat: Boat) -> dict[str, Any]:
        vessel = Vessel(boat.name, boat.time, *boat.place, boat.name)
        document = planner.plan(study, boat.time, [vessel], tracking.outlooks(boat.time), Orders())[0].document()
        return document | {"expires": to_seconds(document["expires"])}

    return steer


def chase_pilot(study: Study) -> Pilot:
    """To the nearest estimate of a fish that is probably alive, by the shortest safe way.

    One that it cannot get within range of, as up the river, is passed over while there are others.
    """
    roadmap = _roadmap(study)

    def steer(tracking: Tracking, boat: Boat) -> dict[str, Any]:
        rows = [row for row in tracking.estimates(boat.time) if row.p_alive >= 0.5]
        places = [shapely.Point(study.world.projection.to_metres(row.lon, row.lat)) for row in rows]
        places = [one for one in places if roadmap.safe.dwithin(one, study.settings.detection.range_m)] or places
        here = _point(boat.position)
        nearest = min(places, key=shapely.Point(here).distance, default=shapely.Point(here))
        return _waypoint(study, boat, Ways(roadmap, here).route_to(np.array(nearest.coords[0])))

    return steer


def patrol_pilot(study: Study, seaward: bool) -> Pilot:
    """To and fro between the two ends, by the shortest safe way."""
    roadmap, ends = _roadmap(study), _patrol_ends(study)[:: -1 if seaward else 1]

    def steer(tracking: Tracking, boat: Boat) -> dict[str, Any]:
        if math.dist(_point(boat.position), ends[0]) < 100:
            ends.reverse()
        return _waypoint(study, boat, Ways(roadmap, _point(boat.position)).route_to(ends[0]))

    return steer


def _roadmap(study: Study) -> Roadmap:
    return roadmap_of(study, 400)


def _patrol_ends(study: Study) -> list[np.ndarray]:
    return [np.array(study.world.projection.to_metres(*end)) for end in PATROL]


def _point(position: complex) -> np.ndarray:
    return np.array([position.real, position.imag])


def _waypoint(study: Study, boat: Boat, route: np.ndarray | None) -> dict[str, Any]:
    if route is None:
        return {"state": "hold", "route": []}
    degrees = np.column_stack(study.world.projection.to_degrees(*route.T)).tolist()
    return {"route": degrees, "expires": boat.time + 2 * STEP_S, "corridor_m": study.settings.guidance.corridor_m}


def work_shift(tracking: Tracking, steps: list[Step], boat: Boat | None, pilot: Pilot | None) -> Shift:
    study, off_m, errors = tracking.shoal.study, [], []
    to_metres, lines, wake = study.world.projection.to_metres, [], []
    for number, step in enumerate(steps, 1):
        positions, heard = [], []
        if boat and pilot:
            boat.obey(waypoint := pilot(tracking, boat))
            if len(waypoint["route"]) > 1:
                lines.append(np.column_stack(to_metres(*np.transpose(waypoint["route"]))))
            positions, heard = boat.sail(step.time, step.pings)
            wake += boat.wake
            if any(study.carriers(one.tag)[0].id in step.living for one in heard):
                off_m.append(min(abs(complex(*to_metres(*place)) - boat.position) for place in step.living.values()))
        tracking.add(positions, step.moored + heard)
        if number % _SCORED_EVERY == 0:
            rows = (row for row in tracking.estimates(step.time) if row.fish in step.living)
            errors.append([math.dist(to_metres(row.lon, row.lat), to_metres(*step.living[row.fish])) for row in rows])
    shift = Shift(len(off_m) / len(steps), np.concatenate(errors).mean(), np.mean([min(one) for one in errors if one]))
    if not boat:
        return shift
    sailed = np.column_stack([np.real(wake), np.imag(wake)])
    legs = shapely.linestrings(np.concatenate([np.stack([one[:-1], one[1:]], axis=1) for one in (*lines, sailed)]))
    shapely.prepare(allowed := study.world.water.polygon - study.limits.no_go)  # as mapped, without the roadmap
    return shift._replace(
        off_m=tuple(off_m),
        legs=sum(len(line) - 1 for line in lines),
        legs_ashore=int((~shapely.contains_properly(allowed, legs)).sum()),
        clearance_m=allowed.boundary.distance(shapely.LineString(sailed).simplify(0.1)),
    )


class Run(NamedTuple):
    """What is the same whichever way the boat is steered."""

    study: Study
    earlier: list[Detection]
    starts: float
    harbour: complex
    steps: list[Step]


def simulate(folder: Path, seed: int) -> Run:
    run, rng = SmoltRun(folder, seed=seed, fish=FISH, days=5, logged=False, guidance=_GUIDANCE), _rng(seed, 0)
    study = run.study.changed({"filter": {"particles": PARTICLES, "seed": seed}})
    earlier, starts, steps = run.swim(int(rng.integers(*FIRST_HOURS)) * HOUR), run.time, []
    while run.time < starts + SHIFT_S:
        moored = run.swim(STEP_S)
        steps.append(Step(run.time, moored, run.sent, {row[0]: row[2:4] for row in run.truth() if row[4]}))
    first, last = _patrol_ends(study)
    start = shapely.LineString(Ways(_roadmap(study), first).route_to(last)).interpolate(rng.random(), normalized=True)
    return Run(study, earlier, starts, complex(start.x, start.y), steps)


def compare(run: Run, seed: int, names: Iterable[str] = (*BOATS, "none")) -> dict[str, Shift]:
    study, shifts = run.study, {}
    before = Tracking(models := Models(study, choose_backend("cpu")), run.earlier)
    before.heads(run.starts)
    pilots = dict(
        zip(BOATS, (planner_pilot(study), chase_pilot(study), patrol_pilot(study, seed % 2 == 0)), strict=True)
    )
    for name in names:
        boat = Boat(study, "boat", run.harbour, run.starts, _rng(seed, 1)) if name in pilots else None
        shifts[name] = work_shift(Tracking(models, run.earlier, before), run.steps, boat, pilots.get(name))
    return shifts


def _rng(seed: int, purpose: int) -> np.random.Generator:
    return np.random.default_rng([seed, purpose])


def ratio(over: list[float], under: list[float]) -> tuple[float, list[float]]:
    """Of two means over the same runs, with a 95% interval from resampling the runs."""
    chosen = _rng(0, 0).integers(len(over), size=(_RESAMPLES, len(over)))
    resampled = np.take(over, chosen).sum(axis=1) / np.maximum(np.take(under, chosen).sum(axis=1), 1e-9)
    return round(float(sum(over) / sum(under)), 2), np.quantile(resampled, [0.025, 0.975]).round(2).tolist()


def time_plans(folder: Path, fish: int = 100) -> dict[str, float]:
    """Forecasts included, for clouds of the default size that have spread for half a day all along the fjord."""
    places = receiver_places(folder / "places")
    study = write_fjord(folder / "study", [(START, *places[n % len(places)][1:]) for n in range(fish)])
    tracking, now, seconds = Tracking(Models(study, choose_backend("cpu")), []), START + 12 * HOUR, []
    heads, planner = tracking.heads(now), Planner()
    for place in PATROL * 3:
        started = time.perf_counter()
        outlooks = {name: Outlook(tracking.shoal, name, head, now, among=fish) for name, head in heads.items()}
        waypoint = planner.plan(study, now, [Vessel("boat", now, *place)], outlooks, Orders())[0]
        seconds.append(time.perf_counter() - started)
        assert waypoint.state != "hold"
    return {"plan_100_fish_s": round(max(seconds[1:]), 2), "first_plan_s": round(seconds[0], 2)}


def measure(scratch: Path, options: argparse.Namespace) -> dict[str, Any]:
    runs = []
    for seed in SEEDS:
        runs.append(compare(simulate(scratch / str(seed), seed), seed))
        say(f"seed {seed}: " + ", ".join(f"{name} {shift.contact:.0%}" for name, shift in runs[-1].items()))

    def of(name: str, field: str) -> list[Any]:
        return [getattr(run[name], field) for run in runs]

    figures: dict[str, Any] = {"runs": len(runs)}
    for other in ("chase", "patrol"):
        figures[f"vs_{other}"], figures[f"vs_{other}_ci95"] = ratio(of("planner", "contact"), of(other, "contact"))
    figures["contact"] = {name: round(float(np.mean(of(name, "contact"))), 3) for name in BOATS}
    for field in ("error_m", "least_error_m"):
        figures[field] = {name: round(np.mean(of(name, field))) for name in runs[0]}
        figures[f"{field}_over_no_boat"] = {name: ratio(of(name, field), of("none", field)) for name in BOATS}
    figures["median_off_m"] = {name: round(np.median(np.concatenate(of(name, "off_m")))) for name in BOATS}
    figures |= {field: sum(sum(of(name, field)) for name in BOATS) for field in ("legs", "legs_ashore")}
    return figures | {"least_clearance_m": round(min(of("planner", "clearance_m")))} | time_plans(scratch)

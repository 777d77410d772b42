import itertools
import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import livetrack
from benchmarks.guidance import Step, Tracking, planner_pilot, work_shift
from livetrack.formats.messages import GuidanceCommand
from livetrack.guidance import planner as reasons
from livetrack.guidance.orders import Orders
from livetrack.guidance.outlook import Outlook
from livetrack.guidance.planner import Planner, Vessel
from livetrack.guidance.roadmap import Ways, lengths_along, roadmap_of
from livetrack.kernels.choosing import choose_backend
from livetrack.tracking.models import Models
from livetrack_simulators.boat import Boat
from livetrack_simulators.receivers import Ping
from tests.helpers import HOUR, PLANE, T0, at, fish, place, receiver, write_shapes, write_study

STILL = {"preset": "diffusion", "diffusivity_m2_s": 0.05, "release_sd_m": 20}
SPREAD = STILL | {"release_sd_m": 600}
# Two basins, joined by a channel round the end of a spit.
BAY = shapely.box(-4000, -2000, 4000, 2000) - shapely.box(-150, -2000, 150, 1600)
NO_GO, AREA = shapely.box(1000, 300, 1600, 1500), shapely.box(-3000, -1500, 5000, 3000)


class Scene:
    def __init__(self, folder, places, receivers=(), now=300, water=None, movement=STILL, **guidance):
        fishes = [fish(name, x, y, tag=name) for name, (x, y) in places.items()]
        folder.mkdir(exist_ok=True)
        for key in {"area", "no_go"} & guidance.keys():
            write_shapes(folder / f"{key}.geojson", [guidance[key]])
            guidance[key] = f"{key}.geojson"
        if water is None and "area" not in guidance:
            write_shapes(folder / "area.geojson", [shapely.box(-9000, -4000, 9000, 4000)])
            guidance["area"] = "area.geojson"
        options = {"movement": movement, "detection": {"range_m": 200}, "guidance": guidance}
        self.study = livetrack.load_study(write_study(folder, receivers, fishes, water=water, **options))
        self.tracking, self.planner = Tracking(Models(self.study, choose_backend("cpu")), []), Planner()
        self.now = T0 + now

    def plan(self, *places, orders=None, age_s=0, fish=None):
        vessels = [Vessel(f"v{n}", self.now - age_s, *PLANE.to_degrees(*xy)) for n, xy in enumerate(places)]
        fish = fish or self.tracking.outlooks(self.now)
        waypoints = sorted(self.planner.plan(self.study, self.now, vessels, fish, orders or Orders()))
        return waypoints if len(places) > 1 else waypoints[0]

    def hear(self, name, receiver, *seconds):
        self.tracking.add([], [livetrack.Detection(at(time), receiver, name) for time in seconds])


def metres(waypoint):
    return np.column_stack(PLANE.to_metres(*np.transpose(waypoint.route)))


@pytest.fixture(scope="module")
def bay(tmp_path_factory):
    return Scene(
        tmp_path_factory.mktemp("bay"), {"A": (2500, -1000)}, water=BAY, no_go=NO_GO, area=AREA, movement=SPREAD
    )


points = st.tuples(st.integers(-4200, 4200), st.integers(-2200, 2200)).map(lambda xy: np.array(xy, float))


@settings(max_examples=150)
@given(points, points)
def test_every_way_keeps_its_clearance_and_reaches_any_point_that_has_room(bay, start, end):
    roadmap = roadmap_of(bay.study, 300)
    if not roadmap.allows(start[None]):
        allowed = (BAY - NO_GO).buffer(-125) & AREA.buffer(-5)
        assert not allowed.contains(shapely.Point(start))
        return
    route = Ways(roadmap, start).route_to(end)
    line = shapely.LineString(route)
    assert AREA.contains(line)
    assert (BAY - NO_GO).contains(line)
    assert (BAY - NO_GO).boundary.distance(line) >= 100
    assert (route[-1] == end).all() == roadmap.has_room_at(end[None])[0]


def test_a_way_round_a_spit_is_nearly_the_shortest(bay):
    route = Ways(roadmap_of(bay.study, 300), np.array([-1000.0, -1000])).route_to(np.array([600.0, -1000]))
    taut = lengths_along(np.array([(-1000, -1000), (-230, 1700), (230, 1700), (600, -1000)]))[-1]
    assert taut < lengths_along(route)[-1] < 1.06 * taut


def test_a_search_keeps_its_clearance_and_a_vessel_that_does_not_holds(bay):
    waypoint = bay.plan((-1000, -1000))
    line = shapely.LineString(metres(waypoint))
    assert (waypoint.state, waypoint.fish) == ("search", "A")
    assert (BAY & AREA).contains(line)
    assert (BAY - NO_GO).boundary.distance(line) >= 100
    assert [waypoint.document()[key] for key in ("lon", "lat")] == waypoint.route[1]
    for start in ((0, 0), (1300, 900), (200, 0), (-3500, 0)):
        assert bay.plan(start).reason == reasons.OUTSIDE


def test_nearness_is_measured_through_water(tmp_path):
    scene = Scene(tmp_path, {"across": (500, -1000), "along": (-3000, -1000)}, water=BAY)
    assert scene.plan((-500, -1000)).fish == "along"


def test_a_fish_that_cannot_be_reached_or_water_without_room_gives_a_hold(tmp_path):
    assert (
        Scene(tmp_path / "a", {"A": (3500, 0)}, water=BAY, area=shapely.box(-4000, -2000, 1000, 2000))
        .plan((-500, 0))
        .reason
        == reasons.NO_FISH
    )
    assert (
        Scene(tmp_path / "b", {"A": (3500, 0)}, water=BAY, clearance_m=5000).plan((-2000, 0)).reason == reasons.OUTSIDE
    )


def test_p_detect_is_the_share_of_simulated_fish_that_the_route_hears(tmp_path):
    scene = Scene(tmp_path, {"A": (0, 0)}, movement=SPREAD)
    waypoint, rng = scene.plan((-2000, 0)), np.random.default_rng(0)
    route, along = metres(waypoint), lengths_along(metres(waypoint))
    sailed = 2 * np.arange(0, along[-1] / 2, 60)
    fishes = rng.normal(0, 600, (4000, 2, 1))
    ranges = np.hypot(*(fishes - [np.interp(sailed, along, axis) for axis in route.T]).transpose(1, 0, 2)) / 200
    if_independent = 1 - (1 - scene.study.settings.detection.ping_probability(ranges)).prod(axis=1).mean()
    # The planner allows for pings that share their noise, so it promises a little less.
    assert if_independent > 0.5
    assert if_independent - 0.15 < waypoint.p_detect < if_independent + 0.02


def test_it_goes_to_a_mode_and_not_between_two(tmp_path):
    scene = Scene(tmp_path, {"A": (0, 0)}, movement=STILL | {"release_sd_m": 150})
    outlooks = scene.tracking.outlooks(scene.now)
    paths = outlooks["A"].forecast.paths
    paths[:, 0] += np.where(np.arange(paths.shape[2]) % 5 < 3, 3000, -3000)
    waypoint = scene.plan((0, 0), fish=outlooks)
    assert math.dist(metres(waypoint)[-1], (3000, 0)) < 1000
    assert 0.3 < waypoint.p_detect <= 0.61


def test_it_heads_for_where_a_fish_will_be(tmp_path):
    water, goal = shapely.box(-9000, -1000, 9000, 1000), place(8900, 0)
    movement = {
        "destination": goal,
        "speed_m_s": 0.6,
        "swim_ratio": 0.05,
        "wait_h": 0.05,
        "hold_h": 0.05,
        "roam_h": 0.05,
    }
    scene = Scene(
        tmp_path, {"A": (-4000, 0)}, water=water, movement=movement | {"mill_h": 0.05, "pace_sd": 0.02}, speed_m_s=1
    )
    # They close at 1.6 m/s over 8 km, and so meet 3 km from where the fish is now.
    assert metres(scene.plan((4000, 0)))[:, 0].min() > -2200


def test_it_does_not_dither_between_two_equal_fish(tmp_path):
    scene, jitter = Scene(tmp_path, {"A": (-5000, 0), "B": (5000, 0)}, movement=SPREAD), itertools.cycle((-150, 150))
    targets = set()
    for _ in range(10):
        scene.now += 300
        targets.add(scene.plan((next(jitter), 0)).fish)
    assert len(targets) == 1


def test_for_information_it_leaves_a_fish_that_it_has_for_one_that_is_lost(tmp_path):
    def target(objective):
        scene = Scene(tmp_path / objective, {"known": (200, 0), "lost": (3000, 0)}, objective=objective)
        outlooks = scene.tracking.outlooks(scene.now)
        outlooks["lost"].forecast.paths[:] += np.random.default_rng(0).normal(0, 600, (2, 1024))
        return scene.plan((0, 0), fish=outlooks).fish

    assert (target("contact"), target("information")) == ("known", "lost")


@pytest.mark.parametrize("start", [(0, 0), (30, 0), (-120, 0), (600, 0), (0, -3000)])
def test_it_follows_from_the_stand_off(tmp_path, start):
    waypoint = Scene(tmp_path, {"A": (0, 0)}, standoff_m=120).plan(start)
    route = metres(waypoint)
    assert waypoint.state == ("follow" if start[1] == 0 else "search")
    assert 110 < math.hypot(*route[-1]) < 180
    assert (
        shapely.LineString([route[0], *route]).distance(shapely.Point(0, 0)) >= 0.75 * min(math.hypot(*start), 120) - 3
    )
    assert waypoint.p_detect > 0.9


def test_vessels_share_out_the_fish_and_the_water(tmp_path):
    two = Scene(tmp_path / "two", {"A": (1000, 0), "B": (-4000, 0)})
    assert [one.fish for one in two.plan((0, 0), (500, 0))] == ["B", "A"]
    assert [one.fish for one in two.plan((0, 0), (500, 0), orders=Orders(pinned={"v0": "A"}))] == ["A", "B"]
    assert [one.reason for one in Scene(tmp_path / "one", {"A": (1000, 0)}).plan((0, 0), (500, 0))] == [
        reasons.NO_FISH,
        None,
    ]

    wide = Scene(tmp_path / "wide", {"A": (0, 0)}, movement=STILL | {"release_sd_m": 1200})
    first, second = (shapely.LineString(metres(one)) for one in wide.plan((0, -500), (20, -500)))
    assert (second & first.buffer(150)).length < 0.2 * second.length


def test_orders_pin_exclude_and_pause(tmp_path):
    scene, orders = Scene(tmp_path, {"near": (1000, 0), "far": (-5000, 0)}), Orders()

    def after(action, **subject):
        nonlocal orders
        orders = orders.after(GuidanceCommand.read({"action": action, **subject}, {}), scene.study)
        assert Orders.from_document(orders.document()) == orders
        waypoint = scene.plan((0, 0), orders=orders)
        return waypoint.fish or waypoint.reason

    assert after("pin", fish="far", vessel="v0") == "far"
    assert after("pause") == reasons.PAUSED
    assert after("resume") == "far"
    assert after("exclude", fish="far") == "near"
    assert after("exclude", fish="near") == reasons.NO_FISH
    assert after("include", fish="near") == "near"
    for action, subject, cause in (
        ("pin", {"fish": "fra", "vessel": "v0"}, "no fish 'fra'"),
        ("pin", {"fish": "far"}, "needs a vessel"),
        ("pause", {"vessel": "v0"}, "takes no vessel"),
    ):
        with pytest.raises(livetrack.InputError, match=cause):
            after(action, **subject)


def test_a_stale_position_or_estimate_gives_a_hold(tmp_path):
    scene = Scene(tmp_path, {"A": (1000, 0), "B": (-5000, 0)})
    assert scene.plan((0, 0), age_s=60).fish == "A"
    for age_s in (61, -61):
        held = scene.plan((0, 0), age_s=age_s)
        assert (held.state, held.reason, held.route, held.expires) == ("hold", reasons.STALE_POSITION, (), scene.now)
    old = scene.tracking.heads(scene.now)["A"].copy()
    scene.now += 1000
    fish = scene.tracking.outlooks(scene.now) | {"A": Outlook(scene.tracking.shoal, "A", old, scene.now, among=2)}
    assert scene.plan((0, 0), fish=fish).reason == reasons.STALE_ESTIMATE
    assert scene.plan((0, 0), fish={"A": None}).reason == reasons.STALE_ESTIMATE


@pytest.mark.parametrize(("seconds", "x"), [(HOUR + 100, 1500), (HOUR - 50, 1500), (HOUR - 50, 8000)])
def test_a_lone_detection_gives_a_hold_until_it_is_confirmed(tmp_path, seconds, x):
    """In a step that is open or closed, and whether the tracker believes it or not."""
    scene = Scene(tmp_path, {"A": (1000, 0)}, [receiver("R", x, 0)], now=HOUR + 120, movement=SPREAD)
    assert scene.plan((0, 0)).state == "search"
    scene.hear("A", "R", seconds)
    assert scene.plan((0, 0)).reason == reasons.LONE_DETECTION
    scene.hear("A", "R", HOUR + 115)
    assert abs(metres(scene.plan((0, 0)))[-1, 0] - x) < 1000


def test_a_suspect_that_is_never_confirmed_moves_nothing(tmp_path):
    scene = Scene(tmp_path, {"A": (1000, 0)}, [receiver("R", -8000, 0)], now=HOUR)
    scene.hear("A", "R", HOUR - 400)
    assert math.dist(metres(scene.plan((0, 0)))[-1], (1000, 0)) < 200


def test_a_simulated_boat_finds_a_fish_and_stays_with_it(tmp_path):
    movement = {"preset": "correlated", "speed_m_s": 0.15, "release_sd_m": 400}
    scene = Scene(
        tmp_path, {"A": (2500, -500)}, water=BAY, no_go=NO_GO, movement=movement, every="5min", expires="10min"
    )

    def swum(seconds):
        return complex(2800 - 0.1 * seconds, -900)

    steps = [
        Step(
            T0 + end,
            [],
            [Ping(T0 + time, "A", swum(time), 1) for time in range(end - 270, end, 60)],
            {"A": PLANE.to_degrees(swum(end).real, swum(end).imag)},
        )
        for end in range(300, 5 * HOUR + 1, 300)
    ]
    boat = Boat(scene.study, "boat", -600 + 1000j, T0, np.random.default_rng(0))
    shift = work_shift(scene.tracking, steps, boat, planner_pilot(scene.study))
    assert shift.contact > 0.4
    assert (shift.legs_ashore, shift.clearance_m >= 100) == (0, True)


@pytest.mark.parametrize(
    ("guidance", "cause"),
    [
        ({"no_go": shapely.LineString([(0, 0), (9, 9)])}, "no_go.geojson.*is a polygon"),
        ({"no_go": shapely.box(90_000, 0, 91_000, 900)}, "none of it is near"),
        ({"every": "5min"}, "expires must be longer"),
        ({"clearence_m": 5}, "clearance_m"),
        ({"horizon": "0s"}, "horizon"),
    ],
)
def test_mistaken_limits_are_refused(tmp_path, guidance, cause):
    with pytest.raises(livetrack.InputError, match=cause):
        Scene(tmp_path, {"A": (2500, 0)}, water=BAY, **guidance)

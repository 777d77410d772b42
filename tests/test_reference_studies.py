"""The tracker on studies that it did not make. The thresholds are loose, since few fish are used."""

import numpy as np
import shapely

from livetrack.fitting import baselines, known, validation
from livetrack.tracking.follower import Plan
from livetrack.tracking.replay import replay_fish
from livetrack.tracking.workers import ignore_progress
from tests.helpers import archive_of


def test_real_smolts_get_down_the_river_in_the_water_and_near_the_receivers_that_hear_them(shared):
    archive = archive_of(shared / "studies" / "stora", particles=1000)
    world = archive.study.world
    for name in ("4451", "4454"):
        outputs = replay_fish(archive, Plan(3600), name, ignore_progress)
        rows = [row for _, row in outputs.live]
        x, y = world.projection.to_metres(*np.array([(row.lon, row.lat) for row in rows]).T)
        assert shapely.contains_xy(world.water.polygon, x, y).all()
        assert "restarted" not in [event.kind for _, event in outputs.events]
        sites = np.array([site[:2] for site in archive.study.sites.values()])
        heard = [
            n for n, row in enumerate(rows) if row.last_heard and (row.time - row.last_heard).total_seconds() < 600
        ]
        assert heard
        assert (np.hypot(x[heard, None] - sites[:, 0], y[heard, None] - sites[:, 1]).min(axis=1) < 750).all()


def test_independently_simulated_smolts_are_placed_better_than_by_the_baselines(shared):
    archive = archive_of(shared / "studies" / "nordfjord-sim")
    truth = known.read_known(shared / "studies" / "nordfjord-sim" / "truth" / "positions.csv", archive.study)
    thinned = {name: dict(list(places.items())[::6]) for name, places in truth.items()}
    comparisons, failures = validation.validate(archive, thinned, list(thinned)[:6], None, 1, ignore_progress)
    methods = {row["method"]: row for row in validation.summarise(comparisons)}
    assert not failures
    assert methods["live"]["mean_m"] < 0.6 * methods[baselines.LAST_RECEIVER]["mean_m"]
    assert methods["smooth"]["mean_m"] < methods[baselines.INTERPOLATION]["mean_m"]
    assert min(methods["live"]["in_r95"], methods["smooth"]["in_r95"]) > 0.85

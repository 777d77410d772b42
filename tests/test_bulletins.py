import math

import livetrack
from livetrack.kernels.choosing import choose_backend
from livetrack.tracking.follower import Plan
from livetrack.tracking.models import Models
from livetrack.tracking.shoal import Shoal
from livetrack_services.bulletins import make_bulletin
from livetrack_services.journal import Batch, DetectionRow, Journal
from tests.helpers import HOUR, T0, receiver, write_study, xy


def test_a_region_is_reused_only_while_it_fits_the_estimate_that_it_was_drawn_for(tmp_path):
    receivers = [receiver("A", 700, 0), receiver("B", 900, 0)]
    study = livetrack.load_study(write_study(tmp_path / "study", receivers, detection={"range_m": 150}))
    journal = Journal(tmp_path)
    shoal = Shoal(Models(study, choose_backend("cpu")), journal, Plan(HOUR), {}, assume_listening=False)
    lane, bulletins = shoal.lanes["F"], [None]
    for number, name in enumerate("AAAABBBBB"):
        time = T0 + HOUR + 10 + 30 * number
        journal.append(Batch([DetectionRow(time, name, "T", *[None] * 4)]), time, None)
        shoal.notice_detection(time, name, "T", None, None)
        follower = shoal.advance(lane, time).follower
        bulletins.append(make_bulletin(follower, lane.head, time, math.inf, bulletins[-1]))
    regions = {one.drawn_for: one.document["region95"] for one in bulletins[1:]}
    assert 1 < len(regions) < len(bulletins[1:])
    for estimate, _, document, drawn_for in bulletins[1:]:
        assert document["region95"] is regions[drawn_for]
        assert math.dist(xy(estimate), xy(drawn_for)) < 0.2 * estimate.r95_m
        assert abs(estimate.r95_m - drawn_for.r95_m) < 0.2 * estimate.r95_m

"""A problem with an exact answer on a grid: diffusion round a hairpin bend, past receivers that hear nothing."""

from functools import cache

import numpy as np
import shapely

from tests.exact import GridModel
from tests.helpers import fish, pings, receiver, write_study

# The shore lies just inside the cells' sides, so the raster is the same water as the polygon.
WATER = (shapely.box(0, 0, 1280, 576) - shapely.box(-10, 256, 1024, 320)).buffer(-0.1, join_style="mitre")
START, START_SD, DIFFUSIVITY, STEP_S, STEPS = (300, 128), 20, 6.0, 300, 66
RECEIVERS = {"passed": (800, 225), "beyond the wall": (250, 350), "hears": (640, 450)}
HEARD_IN = (48, 49)
DETECTION = {
    "range_m": 80,
    "near_probability": 0.8,
    "falloff": 0.25,
    "correlation": 0.25,
    "max_step_probability": 0.9,
    "shadow": 1e-9,
    "false_per_day": 1e-12,
}


def write_channel(folder, **settings):
    return write_study(
        folder,
        [receiver(name, *where) for name, where in RECEIVERS.items()],
        [fish("F", *START)],
        pings("hears", *(step * STEP_S for step in HEARD_IN)),
        WATER,
        hours=STEPS * STEP_S / 3600,
        movement={"preset": "diffusion", "diffusivity_m2_s": DIFFUSIVITY, "release_sd_m": START_SD},
        detection=DETECTION,
        filter={"cell_m": 8} | settings,
    )


@cache
def exact_channel():
    """Filtered and smoothed moments by step, and the log likelihood."""
    grid = GridModel(WATER, 8, DIFFUSIVITY, STEP_S)
    silent = {name: grid.count_chance(where, 0, 5, DETECTION) for name, where in RECEIVERS.items()}
    quiet = np.prod(list(silent.values()), axis=0)
    heard = quiet / silent["hears"] * grid.count_chance(RECEIVERS["hears"], 1, 5, DETECTION)
    filtered, smoothed, log_likelihood = grid.run(
        START, START_SD, [heard if step in HEARD_IN else quiet for step in range(1, STEPS + 1)]
    )
    return (np.array(list(map(grid.moments, filtered))), np.array(list(map(grid.moments, smoothed))), log_likelihood)

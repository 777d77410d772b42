"""Studies whose detections are drawn from the filter's own model, for testing that a fit gets its parameters back."""

import numpy as np

from livetrack.kernels.arrays import LEFT
from livetrack.kernels.streams import fish_key
from livetrack.models.observation import NO_SILENCE
from tests.helpers import T0, archive_of, iso, write_table


def draw_detections(folder, seed=0):
    """Fill in the log of a study that holds the true parameters."""
    archive, rng, rows = archive_of(folder), np.random.default_rng(seed), []
    study, curve = archive.study, archive.study.settings.detection
    names, sites = [one.receiver for one in study.sites], np.array([site[:2] for site in study.sites.values()])
    for fish in study.fish.values():
        movement, key, steps = archive.models.movement(fish), fish_key(seed + 999, fish.id), archive.steps(fish)
        cloud = movement.first_cloud(key, steps.start, 1, *study.releases[fish.id], movement.parameters.release_sd_m)
        for step in range(steps.start + 1, steps.stop + 1):
            movement.move(archive.models.backend, cloud, key, range(step, step + 1), movement.step_s, NO_SILENCE)
            if cloud.mode[0] == LEFT:
                continue
            chance = curve.ping_probability(np.hypot(*(sites - cloud.state[:2, 0]).T) / curve.range_m)
            precision = 1 / curve.correlation - 1
            counts = rng.binomial(
                archive.models.hearing(fish).pings, rng.beta(chance * precision, (1 - chance) * precision)
            )
            rows += [
                {
                    "time": iso(step * movement.step_s - T0 - 3 * ping),
                    "receiver": names[number],
                    "tag": fish.codes[0].tag,
                }
                for number in np.flatnonzero(counts)
                for ping in range(counts[number])
            ]
    write_table(folder / "detections.csv", rows)
    return folder

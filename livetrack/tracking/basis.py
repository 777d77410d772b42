"""Whether work that was done under one version of a study still holds under another."""

import hashlib
from functools import lru_cache

import shapely

from livetrack.models.smolt import Smolt
from livetrack.study.fish import Fish
from livetrack.study.wakes import MAX_GAP_S
from livetrack.tracking.follower import Plan
from livetrack.tracking.listening import Listening
from livetrack.tracking.models import Models


class Basis:
    """A digest of everything but the records that a fish's progress up to a step depends on.

    A later release, deployment or heartbeat leaves it unchanged, so a season's daily edits cost nothing.
    """

    def __init__(self, models: Models, plan: Plan) -> None:
        self._models, study = models, models.study
        settings, world = study.settings, study.world
        maps = [
            (name, shapely.to_wkb(shape)) for name, shape in [(None, world.water.polygon), *world.drawn_regions.items()]
        ]
        layout = world.projection.lon, world.projection.lat
        moving = sorted({one.receiver for one in study.deployments if one.lon is None})
        self._common = _digest(settings.detection, settings.filter, plan.rows, layout, moving, *map(_digest, maps))
        if ocean := study.ocean:
            self._common = _digest(self._common, ocean.settings, ocean.bounds, ocean.stamps)
        self._receivers = lru_cache(64)(self._digest_receivers)

    def of(self, fish: Fish, step: int, listening: Listening) -> str:
        models, time = self._models, step * self._models.step_s
        sensing = models.sensing.parameters
        recapture = fish.recapture
        if recapture and recapture.time > time and sensing.recapture != "daily":
            recapture = None
        # A namesake, even one that is not in use yet, can change what a spelling in the log stands for.
        codes = [
            (
                code._replace(until=min(code.until, time + models.foresight_s), ended_by=""),
                models.study.tags.namesakes(code.tag),
            )
            for code in sorted(fish.codes, key=lambda code: code.tag)
        ]
        own = fish.id, fish.released, models.study.releases[fish.id], fish.ping_interval_s, codes, recapture
        movement = models.movement(fish)
        # Without a map the grid follows the receivers, and only a habitat is laid out on it.
        grid = movement.habitat.cells.grid[1:] if isinstance(movement, Smolt) else None
        model = movement.parameters, grid, models.hearing(fish).cell_m
        end = min(models.study.end, fish.ends, time + max(models.foresight_s, MAX_GAP_S))
        archival = sensing, fish.likelihood, fish.pings
        return _digest(self._common, archival, own, model, end, self._receivers(step, listening))

    def _digest_receivers(self, step: int, listening: Listening) -> str:
        study = self._models.study
        horizon = step * self._models.step_s + 2 * study.max_clock_offset_s
        places = [
            (
                one.receiver,
                study.sites.get(one),
                one.range_m,
                one.deployed,
                min(one.recovered, horizon),
                one.clock_offset_s,
                one.clock_rate,
                study.receivers.namesakes(one.receiver),
                one.zone,
            )
            for one in study.deployments
            if one.deployed <= horizon
        ]
        return _digest(places, listening.counted(step))


def _digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=16).hexdigest()

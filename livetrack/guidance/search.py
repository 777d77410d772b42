"""Finding a fish: go to one of the clouds' modes, and sweep the likeliest water there."""

import math
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
import shapely

from livetrack.guidance import loops
from livetrack.guidance.prospects import Appraisal, Ear, Prospects
from livetrack.guidance.roadmap import Roadmap, Ways, lengths_along
from livetrack.kernels.arrays import Array

_SWEEP = 0.25  # of the horizon
_MAX_MOVES = 60
_GOALS, _GOALS_APART = 5, 5  # for each scale of smoothing, and the least spacings between them
_GOALS_AT_HAND = 6  # nodes beside the vessel, from which to sweep at once
_BROAD_SMOOTHING = 6
# A route must be this much better to replace the one that is being sailed, or to be for another fish.
_KEEP_ROUTE, _KEEP_FISH = 1.15, 1.15
_NODES_KEPT = 6
_REACHED_M = 30


class Search(NamedTuple):
    route: Array
    appraisal: Appraisal
    score: float  # its value, with what it gains by not being a change
    sweep: list[int]  # the nodes that the route ends with

    def still_to_sweep(self, place: Array, furthest_m: float) -> list[int]:
        """For a vessel that is now at a place, at most so far along the route."""
        along = lengths_along(self.route)
        line = shapely.LineString(self.route[: along.searchsorted(furthest_m, "right") + 1])
        ahead = along[len(along) - len(self.sweep) :] > line.project(shapely.Point(place)) + _REACHED_M
        return list(compress(self.sweep, ahead))


class _Candidate(NamedTuple):
    transit: list[int]  # the nodes of a shortest way, which may be straightened
    kept: list[int]  # the nodes after it that an earlier plan had
    loyalty: float = 1.0


def search(
    roadmap: Roadmap, ways: Ways, prospects: Prospects, ear: Ear, fish: str | None, sweeping: list[int]
) -> Search | None:
    """The best route. `fish` and `sweeping` are the vessel's last target and the rest of its sweep."""
    sweep_s, arrival_s = _SWEEP * ear.horizon_s, ways.metres / ear.settings.speed_m_s
    mass = prospects.mass_at(roadmap, arrival_s + sweep_s / 4)
    fine, broad = roadmap.spread(mass, 1), roadmap.spread(mass, _BROAD_SMOOTHING)
    density, discount = fine + broad / 2, np.exp(-arrival_s / ear.horizon_s)
    goals = {goal for field in (fine, broad) for goal in _modes(roadmap, field * discount)}
    candidates = [_Candidate(ways.nodes_to(goal), []) for goal in sorted(goals)]
    candidates += [_Candidate([node], []) for node in ways.first_nodes[:_GOALS_AT_HAND].tolist()]
    if sweeping and math.isfinite(ways.metres[sweeping[0]]):
        candidates.append(_Candidate(ways.nodes_to(sweeping[0]), sweeping[1:_NODES_KEPT], _KEEP_ROUTE))

    links = roadmap.graph.indptr, roadmap.graph.indices, roadmap.graph.data
    moves = min(max(round(sweep_s * ear.settings.speed_m_s / roadmap.spacing_m), 2), _MAX_MOVES)
    best = None
    for transit, kept, loyalty in candidates:
        way = np.array([*transit[-_NODES_KEPT:], *kept])
        onward = loops.sweep(*links, roadmap.nodes, density, way, max(moves - len(kept), 0), roadmap.spacing_m)
        swept = [*kept, *onward.tolist()]
        appraisal = prospects.appraise(np.concatenate([ways.start[None], roadmap.nodes[transit + swept]]))
        score = appraisal.value * loyalty * (_KEEP_FISH if appraisal.fish == fish else 1)
        if best is None or score > best[0]:
            best = score, transit, swept
    if best is None:
        return None
    score, transit, swept = best
    route = np.concatenate([ways.straightened(roadmap.nodes[transit]), roadmap.nodes[swept]])
    return Search(route, prospects.appraise(route), score, [transit[-1], *swept])


def _modes(roadmap: Roadmap, field: Array) -> Iterator[int]:
    nodes = np.flatnonzero(field > 0)
    for _ in range(_GOALS):
        if len(nodes):
            yield (best := int(nodes[field[nodes].argmax()]))
            nodes = nodes[np.hypot(*(roadmap.nodes[nodes] - roadmap.nodes[best]).T) > _GOALS_APART * roadmap.spacing_m]

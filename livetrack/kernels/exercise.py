"""Every operation of a back end once, so that two can be compared."""

from typing import Any

import numpy as np

from livetrack.kernels.arrays import (
    CORNERS,
    EAST,
    FLOW_SHIFT,
    MODES,
    NORTH,
    NORTH_EAST,
    SIDES,
    TILE,
    Array,
    Cloud,
    Footprint,
    Grid,
    Key,
    Raster,
    Strides,
    Switching,
    Triangles,
)
from livetrack.kernels.backend import Backend

_CHECKED_PARTICLES = 3000


def exercise(backend: Backend) -> dict[str, Array]:
    """On a made-up pond. Each operation starts from the same inputs, so that no difference grows."""
    rng, count, key, found = np.random.default_rng(0), _CHECKED_PARTICLES, Key(1, 2), {}
    grid = Grid(np.array([[0, 0, 0], [0, TILE * TILE, 0], [0, 0, 0]], np.int32), -TILE, -TILE, 1 / 8)
    cells = rng.integers(0, 256, (2, TILE, TILE)).astype(np.uint32) << FLOW_SHIFT | SIDES | CORNERS
    cells[0] = 0
    cells[1, :, -1] &= ~np.uint32(EAST | CORNERS)
    cells[1, -1] &= ~np.uint32(NORTH | NORTH_EAST)
    water, silence = Raster(grid, cells.ravel()), Raster(grid, -rng.random(cells.size, np.float32))
    tables = rng.uniform(0.05, 0.3, (2, 1, MODES)), rng.uniform(0, 1e-3, (2, 1, MODES, MODES))
    model = Switching(tables[0][0], tables[0][1], np.full((1, MODES), 300.0), tables[1][0], tables[1][1], 0.3, 1e4, 0.0)
    state = np.concatenate([rng.uniform(100, 250, (2, count)), rng.normal(0, 0.2, (3, count))]).astype(np.float32)
    modes, log_weight = rng.integers(0, MODES, count).astype(np.uint8), -rng.random(count, np.float32)
    place = backend.to_device

    def cloud() -> Cloud:
        return Cloud(place(state.copy()), place(modes.copy()), place(log_weight.copy()))

    def note(name: str, *arrays: Any) -> None:
        found[name] = np.concatenate([np.ravel(backend.to_host(one)) for one in arrays], dtype=float)

    walked, switched, heard, still = cloud(), cloud(), cloud(), cloud()
    backend.move_correlated(walked, key, range(5, 8), 0.9, 0.1, 60.0, water, silence)
    backend.move_switching(switched, key, range(5, 8), 60.0, 60.0, model, water, silence)
    note("correlated walk", walked.state, walked.log_weight)
    note("switching walk", switched.state, switched.mode, switched.log_weight)
    mesh, strode = _half_of_the_pond(), cloud()
    for disc, tries in ((True, 4), (False, 1)):
        backend.move_strides(strode, key, 5, 60.0, Strides(3, 20.0, disc, tries, mesh), water, silence)
    note("strides", strode.state, strode.log_weight)
    field = backend.interpolate(mesh, np.array([-3, 2, 5], np.float32), backend.locate(mesh, still.state))
    note("fields", field, backend.log(field), backend.exp(field), backend.log_normal_cdf(field))
    footprint = Footprint(10, 12, 1 / 8, rng.integers(0, 2, (17, 17)).astype(np.uint8))
    table, counted = -rng.random((2, 64), np.float32), -rng.random((17, 17), np.float32)
    backend.weigh_report(heard, place(state + np.float32(9)), 0.3, 150.0, 160.0, 50.0, table, footprint, counted, True)
    note("hearing", heard.log_weight, backend.log_add(still.log_weight, backend.values_at(silence, still)))
    patches, detour = Raster(grid, rng.integers(0, 9, cells.size).astype(np.int32)), rng.random(9, np.float32)
    note("look-ahead", backend.look_ahead(still, 150.0, 160.0, patches, detour, 90.0, 30.0))

    relative, sums = backend.tally(still.log_weight, still.mode)
    scale = 1 / 3 / np.array(sums)[:, 1]
    ancestors = backend.systematic(relative, still.mode, scale, 0.25, count)
    weight = backend.scaled(relative, still.mode, scale)
    note("resampling", ancestors, backend.descend(still, ancestors, scale.astype(np.float32)).state)
    packed = backend.pack(still, backend.ground_velocity(still, model, water))
    labels = backend.label_cells(packed, np.array([40, 40, 0.5, 0.5]), np.full(4, 0.5))
    note("smoothing", backend.share_within(weight, *labels), backend.pass_back(weight, ancestors))
    masses = backend.masses(weight, still.mode)
    found["summary"] = backend.draw_inside(packed, weight, masses[0] + masses[1], 2048).ravel()
    found["sums"] = np.r_[np.ravel(sums), masses]
    return found


def _half_of_the_pond() -> Triangles:
    """One triangle, and the spare, in one bucket."""
    frames = np.array([[0, 0, 1 / 400, 0, 0, 1 / 400]] * 2, np.float32)
    nodes, first, members = (np.array(table, np.int32) for table in ([[0, 1, 2]] * 2, [0, 1], [0, 0]))
    return Triangles(nodes, frames, first, members, np.zeros((1, 1), np.uint8), 0.0, 0.0, 1.0, 0)

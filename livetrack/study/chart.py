"""The map that `check` draws: the water, the receivers, the releases, and what is wrong with them."""

import math
import warnings
from collections import Counter, defaultdict
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from livetrack.errors import InputError
from livetrack.extras import require
from livetrack.formats.writing import replacing
from livetrack.models.movement import World
from livetrack.study.checks import Findings
from livetrack.study.files import STUDY_FILE, StudyFiles
from livetrack.study.outline import Outline, read_outline
from livetrack.study.placing import nearest_water
from livetrack.study.seas import find_ocean, study_world
from livetrack.study.settings import movement_parameters

_LAND, _WATER, _CUT_OFF, _SHORE = "#efe9dc", "#c4def0", "#dcd2ea", "#7fa6c0"
_INK, _GREEN, _WRONG = "#17456b", "#00875a", "#d1350f"
_HEARD, _SILENT, _RELEASE, _GOAL = "receiver", "receiver without detections", "release", "destination"
_STYLES = {
    _HEARD: {"marker": "o", "s": 26, "facecolor": _INK, "edgecolor": "white"},
    _SILENT: {"marker": "o", "s": 22, "facecolor": "white", "edgecolor": _INK},
    _RELEASE: {"marker": "^", "s": 60, "facecolor": _GREEN, "edgecolor": "white"},
    _GOAL: {"marker": "*", "s": 150, "facecolor": _GREEN, "edgecolor": "white"},
}
_LISTED, _LABELLED = 12, 80
_DEGREE_M = 111_200


class Mark(NamedTuple):
    lon: float
    lat: float
    kind: str
    label: str
    problem: str = ""


def draw_chart(folder: Path, path: Path, findings: Findings | None) -> None:
    """Without findings, it shows what can be known of a study that does not load."""
    figure = require("matplotlib.figure", "drawing the map").Figure(layout="constrained")
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{path}: a map is a .png, .pdf or .svg file")
    files = StudyFiles(folder)
    outline = read_outline(files)
    ocean = find_ocean(outline.settings, folder, outline.fish)
    world = study_world(outline.settings, files, outline.deployments, outline.fish, ocean)
    marks, main_water = _with_problems(_marks(outline, findings), world)
    axes = figure.subplots()
    shown = _frame(axes, marks, world)
    _draw_water(axes, world, main_water)
    _list_problems(axes, marks, shown)
    axes.set_title(outline.settings.name or outline.settings.id, loc="left", parse_math=False)
    with replacing(path) as partial, warnings.catch_warnings(action="ignore"):  # about letters that the font lacks
        _draw_marks(axes, shown, world)
        figure.savefig(partial, format=path.suffix[1:].lower(), dpi=150, bbox_inches="tight")


def _marks(outline: Outline, findings: Findings | None) -> list[Mark]:
    """One for each place."""
    moored = defaultdict(list)
    for one in outline.deployments:
        if one.lon is not None and one.lat is not None:
            moored[one.lon, one.lat].append(one)
    marks = []
    for place, here in moored.items():
        receivers = sorted({one.receiver for one in here})
        outside = sum(findings.outside.get(receiver, 0) for receiver in receivers) if findings else 0
        problem = f"{outside:,} detections outside its deployments" if outside else ""
        kind = _SILENT if findings and findings.heard and findings.heard.isdisjoint(one.row for one in here) else _HEARD
        marks.append(Mark(*place, kind, here[0].station or receivers[0], problem))
    released = defaultdict(list)
    for fish in outline.fish:
        released[fish.lon, fish.lat].append(fish.id)
    for place, names in released.items():
        marks.append(Mark(*place, _RELEASE, f"release of {names[0] if len(names) == 1 else f'{len(names):,} fish'}"))
    if goal := movement_parameters(outline.settings, None, STUDY_FILE).destination:
        marks.append(Mark(goal.lon, goal.lat, _GOAL, _GOAL))
    return marks


def _with_problems(marks: list[Mark], world: World) -> tuple[list[Mark], int | None]:
    """Also gives the body of water that holds most of the marks."""
    water = world.water
    if water.polygon is None:
        return marks, None
    problems, bodies = [[mark.problem] for mark in marks], {}
    for number, mark in enumerate(marks):
        afloat, inland = nearest_water(world, mark.lon, mark.lat)
        if inland == math.inf:
            problems[number].append("far outside the study")
            continue
        bodies[number] = int(water.patches.body[water.patches.at(*afloat)])
        if inland > 1 and mark.kind != _GOAL:
            problems[number].append(
                f"{inland:,.0f} m from water" if inland < 2000 else f"{inland / 1000:,.1f} km from water"
            )
    main = Counter(bodies.values()).most_common(1)[0][0] if bodies else None
    for number in (number for number, body in bodies.items() if body != main):
        problems[number].append("cut off from the rest")
    return [one._replace(problem=", ".join(filter(None, own))) for one, own in zip(marks, problems, strict=True)], main


def _frame(axes: Any, marks: list[Mark], world: World) -> list[Mark]:
    """Fit the axes to the marks that are anywhere near the water, and return those."""
    points, polygon = np.empty((0, 2)), world.water.polygon
    if polygon is not None:
        reach = polygon.envelope.buffer(math.sqrt(polygon.envelope.area))
        marks = [one for one in marks if shapely.contains_xy(reach, *world.projection.to_metres(one.lon, one.lat))]
        points = shapely.get_coordinates(world.projection.shape_to_degrees(polygon.envelope))
    if marks or polygon is None:
        points = np.array([one[:2] for one in marks] or [(0.0, 0.0)])
    lon, lat = world.projection.unwrapped(points[:, 0]), points[:, 1]
    narrowing = max(math.cos(math.radians(lat.mean())), 0.05)
    span = max(np.ptp(lon) * narrowing, np.ptp(lat), 0.004)
    width, height = (max(extent, span / 3) + span / 5 for extent in (np.ptp(lon) * narrowing, np.ptp(lat)))
    axes.figure.set_size_inches(max(11 * width / max(width, height), 7), 10 * height / max(width, height) + 1)
    axes.set_xlim((lon.min() + lon.max()) / 2 + np.array([-0.5, 0.5]) * width / narrowing)
    axes.set_ylim((lat.min() + lat.max()) / 2 + np.array([-0.5, 0.5]) * height)
    axes.set_aspect(1 / narrowing)
    axes.ticklabel_format(useOffset=False)
    axes.tick_params(labelsize=8)
    _draw_scale(axes, width * _DEGREE_M)
    return marks


def _draw_scale(axes: Any, width_m: float) -> None:
    length = max(size * 10**power for size in (1, 2, 5) for power in range(7) if size * 10**power <= width_m / 6)
    axes.plot([0.02, 0.02 + length / width_m], [0.03, 0.03], color="black", linewidth=2, transform=axes.transAxes)
    label = f"{length // 1000} km" if length >= 1000 else f"{length} m"
    axes.annotate(label, (0.02, 0.03), (0, 4), "axes fraction", "offset points", fontsize=8)


def _draw_water(axes: Any, world: World, main_water: int | None) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Line

    water, projection = world.water, world.projection
    axes.set_facecolor(_WATER if water.polygon is None else _LAND)
    if water.polygon is None:
        return
    rings: dict[bool, list[Any]] = defaultdict(list)
    for part in shapely.get_parts(shapely.orient_polygons(water.polygon)):
        x, y = (np.array([value]) for value in part.point_on_surface().coords[0])
        joined = main_water is None or (
            water.is_wet(x, y)[0] and water.patches.body[water.patches.at(x[0], y[0])] == main_water
        )
        for ring in shapely.get_rings(part):
            lon, lat = projection.to_degrees(*shapely.get_coordinates(ring).T)
            rings[bool(joined)].append(Line(np.column_stack([projection.unwrapped(lon), lat]), closed=True))
    for joined, own in rings.items():
        colour, label = (_WATER, None) if joined else (_CUT_OFF, "water that is cut off")
        shape = Line.make_compound_path(*own)
        axes.add_patch(PathPatch(shape, facecolor=colour, edgecolor=_SHORE, linewidth=0.4, label=label))


def _draw_marks(axes: Any, marks: list[Mark], world: World) -> None:
    marks = [one._replace(lon=world.projection.unwrapped(one.lon)) for one in marks]
    for kind, style in _STYLES.items():
        if own := [one[:2] for one in marks if one.kind == kind]:
            axes.scatter(*np.transpose(own), label=kind, linewidth=0.7, zorder=3, **style)
    if wrong := [one[:2] for one in marks if one.problem]:
        ring = {"s": 150, "facecolor": "none", "edgecolor": _WRONG, "linewidth": 1.3}
        axes.scatter(*np.transpose(wrong), label="needs a look", zorder=4, **ring)
    if marks:
        axes.figure.legend(loc="outside lower center", ncols=6, frameon=False, fontsize=8)
        _draw_labels(axes, marks)


def _draw_labels(axes: Any, marks: list[Mark]) -> None:
    """Each goes in a corner of its mark where it covers nothing, if there is one. The problems choose first."""
    from matplotlib.transforms import Bbox

    axes.figure.draw_without_rendering()
    taken = [Bbox([point, point]).padded(3) for point in axes.transData.transform([one[:2] for one in marks])]
    for one in sorted(marks, key=lambda one: (not one.problem, one.kind not in (_RELEASE, _GOAL)))[:_LABELLED]:
        style = {"fontsize": 7, "color": _WRONG if one.problem else "#333333", "parse_math": False, "in_layout": False}
        gap = 6 if one.problem else 4
        for (east, across), (north, up) in product(((gap, "left"), (-gap, "right")), ((gap, "bottom"), (-gap, "top"))):
            label = axes.annotate(
                one.label[:30], one[:2], (east, north), textcoords="offset points", ha=across, va=up, **style
            )
            box = label.get_window_extent()
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == 4:
                taken.append(box.padded(2))
                break
            label.remove()


def _list_problems(axes: Any, marks: list[Mark], shown: list[Mark]) -> None:
    lines = [
        f"{one.label[:60]}: {one.problem}" + ("" if one in shown else f" (off the map, at {one.lon:g}, {one.lat:g})")
        for one in marks
        if one.problem
    ]
    lines = lines[:_LISTED] + ([f"and {len(lines) - _LISTED:,} more"] if lines[_LISTED:] else [])
    axes.set_xlabel("\n".join(lines), loc="left", color=_WRONG, fontsize=8, multialignment="left", parse_math=False)

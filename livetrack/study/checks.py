"""What `check` says about a study: what was read, and what is doubtful."""

from collections import Counter, defaultdict
from typing import NamedTuple

import polars as pl

from livetrack.formats.merging import FILE
from livetrack.models.movement import MovementParameters
from livetrack.models.presets import make_sensing
from livetrack.study.attribution import unusable, with_records
from livetrack.study.fish import DEPTH
from livetrack.study.logs import Logs
from livetrack.study.placing import nearest_water
from livetrack.study.study import AMBIGUOUS_RECEIVER, OUTSIDE_DEPLOYMENT, UNKNOWN_RECEIVER, UNKNOWN_TAG, Study
from livetrack.times import format_time

_NAMED = 8


class Findings(NamedTuple):
    doubts: list[str]
    heard: set[int]  # the rows of the deployments that have detections
    outside: dict[str, int]  # by receiver, how many fall outside its deployments


def summary(study: Study, logs: Logs) -> list[str]:
    water, movement, heard = study.world.water, study.movement(), logs.detections
    receivers = {deployment.receiver for deployment in study.deployments}
    running, samples = study.settings.filter, logs.measurements
    codes = sum(len(fish.codes) for fish in study.fish.values())
    span = f", {format_time(heard['time'][0])} to {format_time(heard['time'][-1])}" if len(heard) else ""
    repeats = f"; {logs.repeated:,} repeated rows count once" if logs.repeated else ""
    extent = f"{water.polygon.area / 1e6:,.2f} km2 in cells of {water.cell_m:g} m" if water.polygon else "open"
    layouts = Counter(layout or "the plain table" for layout in logs.layouts)
    return [
        f"study: {study.id}" + (f" ({study.settings.name})" if study.settings.name else ""),
        f"receivers: {len(receivers):,} in {len(study.deployments):,} deployments",
        f"fish: {len(study.fish):,} with {codes:,} tag codes",
        f"detections: {len(heard):,}{span}{repeats}",
        *(f"logs: {count:,} read as {layout}" for layout, count in layouts.items()),
        *([f"archives: {len(samples):,} rows from {samples['tag'].n_unique():,} tags"] if len(samples) else []),
        *dict.fromkeys(f"ocean: {source.name}, {len(source.mesh.lon):,} nodes" for source in study.sea.sources()),
        f"water: {extent}",
        f"model: {movement.preset}, steps of {running.step}, {running.particles:,} particles",
    ]


def doubts(study: Study, logs: Logs | None = None) -> list[str]:
    if logs:
        return examine(study, logs).doubts
    return study.warnings + _unconnected(study) + _about_the_model(study, study.movement())


def examine(study: Study, logs: Logs) -> Findings:
    unused = unusable(study, logs.detections, logs.positions)
    found = [*doubts(study), *logs.warnings, *_about_detections(study, logs, unused), *_depths_unused(study, logs)]
    outside = unused["receiver"].filter(unused["reason"] == OUTSIDE_DEPLOYMENT).value_counts()
    return Findings(found, {one.row for one in with_records(study, logs.detections)}, dict(outside.iter_rows()))


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")


def _unconnected(study: Study) -> list[str]:
    if study.world.water.polygon is None:
        return []
    places = [(f"receiver {deployment.receiver}", site[:2]) for deployment, site in study.sites.items()]
    places += [(f"the release of {fish}", point) for fish, point in study.releases.items()]
    if goal := study.movement().destination:
        places.append(("the destination", nearest_water(study.world, goal.lon, goal.lat)[0]))
    patches, bodies = study.world.water.patches, defaultdict(list)
    for name, point in places:
        bodies[patches.body[patches.at(*point)]].append(name)
    return [
        f"the water is not connected: no fish can swim between {_listed(list(dict.fromkeys(names)))} and the rest"
        for names in sorted(bodies.values(), key=len, reverse=True)[1:]
    ]


def _about_the_model(study: Study, movement: MovementParameters) -> list[str]:
    found = [] if study.fish else ["the fish table has no fish yet, so there is nothing to track"]
    if movement.preset == "smolt" and movement.destination is None:
        found.append("the smolt preset has no destination, so its fish do not migrate")
    if movement.preset != "smolt" and movement.destination is not None:
        found.append(f"the {movement.preset} preset does not use the destination")
    lacks_fields = not study.ocean and make_sensing(study.sensing(), study.sea).needs_fields
    if lacks_fields and (sounding := [fish.id for fish in study.fish.values() if fish.sounds]):
        found.append(f"without files in [ocean], only the fixes of these archival tags are used: {_listed(sounding)}")
    if unused := sorted(study.settings.groups.keys() - {fish.group for fish in study.fish.values()}):
        found.append(f"[groups] names groups that no fish is in: {_listed(unused)}")
    if late := [fish.id for fish in study.fish.values() if fish.released > study.end]:
        found.append(f"released after the study's end, so without a track: {_listed(late)}")
    if moving := [one.receiver for one in study.deployments if one.lon is None]:
        found.append(f"receivers without a position are taken to move: {_listed(moving)}")
    return found


def _depths_unused(study: Study, logs: Logs) -> list[str]:
    if not study.sea.bathymetry:
        return []
    codes = [code.tag for fish in study.fish.values() for code in fish.codes if code.sensor == DEPTH]
    heard = logs.detections.filter(pl.col("tag").is_in(codes)).group_by("tag").agg(pl.col("value").count())
    mute = heard.filter(pl.col("value") == 0)["tag"].sort().to_list()
    return [f"no detection of these depth tags has a value or a depth_m: {_listed(mute)}"] if mute else []


def _about_detections(study: Study, logs: Logs, unused: pl.DataFrame) -> list[str]:
    found = []
    for (reason,), rows in unused.group_by("reason", maintain_order=True):
        column = "receiver" if reason in (UNKNOWN_RECEIVER, AMBIGUOUS_RECEIVER, OUTSIDE_DEPLOYMENT) else "tag"
        names = rows[column].value_counts().sort("count", column, descending=[True, False])[column].to_list()
        first = rows.select(FILE, "row").bottom_k(1, by=(FILE, "row")).row(0, named=True)
        found.append(
            f"{first[FILE]}, row {first['row']}: {reason}; {len(rows):,} detections are set aside "
            f"({column} {_listed(names)})"
        )
        if reason == UNKNOWN_TAG and len(rows) == len(logs.detections):
            found.append("no detection has a tag of the fish table; are the codes written the same way in both?")
    if late := (logs.detections["time"] > study.end + study.max_clock_offset_s).sum():
        found.append(f"{late:,} detections come after the study's end, and are not used")
    return found

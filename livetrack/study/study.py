"""A loaded study, and the rules that tie a detection to a fish and a place."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from livetrack.errors import InputError, suggestion
from livetrack.formats.places import SWAP_ADVICE
from livetrack.formats.tag_codes import Register, receiver_identity, tag_identity
from livetrack.models.acoustic import Site
from livetrack.models.movement import MovementParameters
from livetrack.models.presets import PRESETS
from livetrack.models.sea import Sea
from livetrack.models.sensing import SensingParameters
from livetrack.models.smolt import SmoltParameters
from livetrack.study.files import STUDY_FILE, StudyFiles, merged, parse_toml, read_bytes
from livetrack.study.fish import Fish
from livetrack.study.limits import read_limits
from livetrack.study.maps import MAX_EXTENT_M
from livetrack.study.outline import has_receivers, read_outline
from livetrack.study.receivers import Deployment
from livetrack.study.seas import check_cover, find_ocean, open_sea, study_world
from livetrack.study.settings import Settings, movement_parameters, sensing_parameters
from livetrack.times import format_time, to_seconds
from livetrack.world.habitat import region_names
from livetrack.world.tiles import power_of_two_below

PARAMETERS_FORMAT = 1
MAX_INLAND_M = 2000

UNKNOWN_TAG, UNKNOWN_RECEIVER = "unknown tag", "unknown receiver"
AMBIGUOUS_TAG, AMBIGUOUS_RECEIVER = "a tag that could be several codes", "a receiver that could be several"
OUTSIDE_DEPLOYMENT, BEFORE_RELEASE = "outside a deployment", "before release"
NO_POSITION, FAR_FROM_WATER = "no position for a moving receiver", "a position far from the study's water"


class Study:
    """Settings, receivers, fish and water. Get one from `load_study`."""

    def __init__(self, files: StudyFiles, changes: dict[str, Any]) -> None:
        self.files, self.changes = files, changes
        self.settings = settings = self._read_settings()
        self._destination = movement_parameters(settings, None, files.label(STUDY_FILE)).destination
        self.warnings: list[str] = []
        self._receivers_name, self._fish_name = files.label(settings.receivers), files.label(settings.fish)
        _, deployments, fish, doubts = read_outline(files, settings)
        self.warnings += doubts
        self.fish = {one.id: one for one in fish}
        self.deployments = self._without_overlaps(deployments)
        self.ocean = find_ocean(settings, files.folder, fish)
        self.world = study_world(settings, files, self.deployments, fish, self.ocean)
        self.sea = open_sea(self.ocean, self.world.projection) if self.ocean else Sea(self.world.projection)
        self.warnings += dict.fromkeys(warning for source in self.sea.sources() for warning in source.warnings)
        check_cover(self.sea, fish)
        self.sites = {
            deployment: Site(
                *self._place(deployment.lon, deployment.lat, self.describe(deployment)), deployment.range_m
            )
            for deployment in self.deployments
            if deployment.lon is not None and deployment.lat is not None
        }
        self.limits = read_limits(settings.guidance, files, self.world)
        self.releases = self._place_releases()
        self.recaptures = {
            one.id: self._place(
                caught.lon,
                caught.lat,
                f"{self._fish_name}, row {one.row}: the recapture of {one.id}",
                MAX_INLAND_M + caught.sd_m,
            )
            for one in fish
            if (caught := one.recapture)
        }
        self._exit_radius_m = self._choose_exit_radius()
        self._check_regions()
        self._by_receiver: dict[str, list[Deployment]] = defaultdict(list)
        for deployment in self.deployments:
            self._by_receiver[deployment.receiver].append(deployment)
        self._by_tag: dict[str, list[Fish]] = defaultdict(list)
        for one in sorted(fish, key=lambda one: one.released):
            for code in one.codes:
                self._by_tag[code.tag].append(one)
        self.receivers = Register(self._by_receiver, receiver_identity)
        self.tags = Register(self._by_tag, tag_identity)
        self.max_clock_offset_s = max((one.max_clock_offset_s for one in self.deployments), default=0.0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Study, (self.files, self.changes | {"id": self.id})

    @property
    def id(self) -> str:
        return self.settings.id

    @property
    def end(self) -> float:
        return to_seconds(self.settings.end) if self.settings.end else math.inf

    def is_same_as(self, other: "Study") -> bool:
        return (self.files.contents, self.changes, self.ocean) == (other.files.contents, other.changes, other.ocean)

    def changed(self, changes: dict[str, Any]) -> "Study":
        """The same tables and water under other [movement], [detection], [archival], [groups] or [filter] values."""
        study = object.__new__(Study)
        vars(study).update(vars(self))
        study.changes = merged(self.changes, changes)
        study.settings = study._read_settings()
        return study

    def movement(self, group: str | None = None) -> MovementParameters:
        parameters = movement_parameters(self.settings, group, self.files.label(STUDY_FILE))
        if isinstance(parameters, SmoltParameters) and "exit_radius_m" not in parameters.model_fields_set:
            return parameters.model_copy(update={"exit_radius_m": self._exit_radius_m})
        return parameters

    def sensing(self) -> SensingParameters:
        return sensing_parameters(self.settings, self.files.label(STUDY_FILE))

    def select(self, names: Iterable[str] | None) -> list[Fish]:
        """The named fish in the order of the table, or all of them."""
        if names is None:
            return list(self.fish.values())
        wanted = set(names)
        for name in sorted(wanted - self.fish.keys()):
            raise InputError(f"{self._fish_name} has no fish {name!r}; {suggestion(name, self.fish)}")
        return [fish for fish in self.fish.values() if fish.id in wanted]

    def describe(self, deployment: Deployment) -> str:
        return f"{self._receivers_name}, row {deployment.row}: receiver {deployment.receiver}"

    def carriers(self, tag: str) -> list[Fish]:
        """The fish that have had this code, under any spelling, in order of release."""
        return self._by_tag.get(self.tags.name(tag), [])

    def deployments_of(self, receiver: str) -> list[Deployment]:
        return self._by_receiver.get(self.receivers.name(receiver), [])

    def locate(self, receiver: str, logged: float) -> tuple[Deployment | None, float]:
        """The deployment that a time on a receiver's clock falls in, and the true time."""
        for deployment in reversed(self.deployments_of(receiver)):
            time = deployment.true_time(logged)
            if deployment.deployed <= time <= deployment.recovered:
                return deployment, time
        return None, logged

    def deployment_at(self, receiver: str, time: float) -> Deployment | None:
        """At a true time."""
        deployments = reversed(self.deployments_of(receiver))
        return next((one for one in deployments if one.deployed <= time <= one.recovered), None)

    def may_move(self, receiver: str, deployment: Deployment | None) -> bool:
        """Whether a receiver's track counts. One that is listed as moving does so only while it is deployed."""
        if deployment:
            return deployment.lon is None
        return all(other.lon is not None for other in self.deployments_of(receiver))

    def on_water(self, lon: float, lat: float, limit_m: float = MAX_INLAND_M) -> tuple[float, float] | None:
        """A position in local metres, moved to water if it is on land. None if it is too far inland to be true."""
        point = self.world.projection.to_metres(lon, lat)
        if not max(map(abs, point)) <= MAX_EXTENT_M:
            return None
        afloat = self.world.water.place(*point)
        return afloat if math.dist(point, afloat) <= limit_m else None

    def place_fix(self, lon: float, lat: float, sd_m: float | None) -> tuple[float, float, float] | None:
        """A tag's own position in local metres, with its error. None if no water lies within that error."""
        sd_m = sd_m or self.sensing().fix_sd_m
        point = self.on_water(lon, lat, MAX_INLAND_M + 3 * sd_m)
        return point and (*point, sd_m)

    def attribute(
        self, logged: float, receiver: str, tag: str, lon: float | None = None, lat: float | None = None
    ) -> tuple[Fish, Deployment | None, float] | str:
        """The fish, deployment and true time of a detection, or the reason why it cannot be used."""
        if reason := self.objection_to_tag(tag):
            return reason
        deployment, time = self.locate(receiver, logged)
        moored = deployment is not None and deployment.lon is not None
        if not moored and (reason := self.objection_to_place(receiver, deployment is not None, lon, lat)):
            return reason
        for fish in reversed(self.carriers(tag)):
            if fish.released <= time:
                code = fish.code(self.tags.name(tag))
                return (fish, deployment, time) if time <= code.until else code.after_its_end
        return BEFORE_RELEASE

    def objection_to_tag(self, tag: str) -> str | None:
        return {0: UNKNOWN_TAG, 1: None}.get(len(self.tags.matches(tag)), AMBIGUOUS_TAG)

    def objection_to_place(self, receiver: str, deployed: bool, lon: float | None, lat: float | None) -> str | None:
        """Why a detection at a receiver that was not moored at the time has no place, if it has none."""
        if lon is not None and lat is not None:
            return None if self.on_water(lon, lat) else FAR_FROM_WATER
        if deployed:
            return NO_POSITION
        return {0: UNKNOWN_RECEIVER, 1: OUTSIDE_DEPLOYMENT}.get(
            len(self.receivers.matches(receiver)), AMBIGUOUS_RECEIVER
        )

    def _read_settings(self) -> Settings:
        where = self.files.label(STUDY_FILE)
        values = {"id": self.files.folder.resolve().name} | parse_toml(self.files.read(STUDY_FILE), where)
        Settings.read(values, where)
        changed = where + (" with the options given" if self.changes else "")
        settings = Settings.read(merged(values, self.changes), changed)
        presets = {movement_parameters(settings, group, changed).preset for group in (None, *settings.groups)}
        if len(presets) > 1 and not all(PRESETS[preset].knows_land for preset in presets):
            raise InputError(f"{changed}: a preset without land cannot be mixed with others")
        sensing_parameters(settings, changed)
        preset = PRESETS[movement_parameters(settings, None, changed).preset]
        defaults = preset.filter_defaults
        if preset.step_among_receivers and has_receivers(settings, self.files):
            defaults = defaults | {"step": preset.step_among_receivers}
        return (
            Settings.read(merged({"filter": defaults}, merged(values, self.changes)), changed) if defaults else settings
        )

    def _without_overlaps(self, deployments: list[Deployment]) -> list[Deployment]:
        """A receiver is in one place at a time: the later deployment ends the earlier."""
        ended = {}
        ordered = sorted(deployments, key=lambda one: (one.receiver, one.deployed))
        for earlier, later in pairwise(ordered):
            if earlier.receiver != later.receiver or earlier.recovered <= later.deployed:
                continue
            if earlier.deployed == later.deployed:
                raise InputError(
                    f"{self.describe(later)} has an overlapping deployment in row {earlier.row} that starts "
                    "at the same time; give each its own deployed time"
                )
            self.warnings.append(
                f"{self.describe(earlier)} has an overlapping deployment in row {later.row}; "
                f"this one is taken to end at {format_time(later.deployed)}"
            )
            ended[earlier] = replace(earlier, recovered=later.deployed)
        return [ended.get(deployment, deployment) for deployment in ordered]

    def _choose_exit_radius(self) -> float:
        """A small part of the journey, and clear of every receiver. A power of two seldom changes as a study grows."""
        if self._destination is None:
            return 0
        goal = self.world.projection.to_metres(self._destination.lon, self._destination.lat)
        journey = max((math.dist(goal, release) for release in self.releases.values()), default=0)
        clearance = min((math.dist(goal, site[:2]) for site in self.sites.values()), default=math.inf)
        return power_of_two_below(max(min(journey / 40, clearance / 2), 1))

    def _check_regions(self) -> None:
        known = region_names(self.world.drawn_regions)
        for group in (None, *self.settings.groups):
            for name in sorted(getattr(self.movement(group), "regions", {}).keys() - set(known)):
                raise InputError(f"{self.files.label(STUDY_FILE)}: unknown region {name!r}; {suggestion(name, known)}")

    def _place_releases(self) -> dict[str, tuple[float, float]]:
        if destination := self._destination:
            self._place(destination.lon, destination.lat, f"{self.files.label(STUDY_FILE)}: the destination", math.inf)
        placed: dict[tuple[float, float], tuple[float, float]] = {}
        for fish in self.fish.values():
            if (fish.lon, fish.lat) not in placed:
                what = f"{self._fish_name}, row {fish.row}: the release of {fish.id}"
                placed[fish.lon, fish.lat] = self._place(fish.lon, fish.lat, what)
        return {fish.id: placed[fish.lon, fish.lat] for fish in self.fish.values()}

    def _place(self, lon: float, lat: float, what: str, limit_m: float = MAX_INLAND_M) -> tuple[float, float]:
        """A position in local metres, moved to the nearest water if it is on land."""

        def moved(lon: float, lat: float) -> tuple[tuple[float, float], float]:
            point = self.world.projection.to_metres(lon, lat)
            afloat = self.world.water.place(*point) if max(map(abs, point)) <= MAX_EXTENT_M else (math.inf, math.inf)
            return afloat, math.dist(point, afloat)

        afloat, distance = moved(lon, lat)
        if not distance <= MAX_INLAND_M:
            swapped = abs(lon) <= 90 and moved(lat, lon)[1] <= MAX_INLAND_M
            if swapped or not distance < limit_m:
                advice = SWAP_ADVICE if swapped else "correct it, or add its river to the water"
                where = (
                    f"on land, {distance / 1000:,.1f} km from the mapped water"
                    if distance < math.inf
                    else "far outside the study"
                )
                raise InputError(f"{what} is {where}; {advice}")
        if distance > 1:
            self.warnings.append(f"{what} is on land, and was moved {distance:,.0f} m to the nearest water")
        return afloat


def load_study(
    path: str | Path, *, params: str | Path | None = None, particles: int | None = None, seed: int | None = None
) -> Study:
    """Read the study in a folder. `params` is a file of parameters, such as `fit` writes.

    Raises InputError, naming the file and row, for anything that cannot be used.
    """
    folder = Path(path).parent if Path(path).name == STUDY_FILE else Path(path)
    changes = read_parameters(Path(params)) if params else {}
    options = {name: value for name, value in (("particles", particles), ("seed", seed)) if value is not None}
    return Study(StudyFiles(folder), merged(changes, {"filter": options}) if options else changes)


def read_parameters(path: Path) -> dict[str, Any]:
    values = parse_toml(read_bytes(path), str(path))
    if values.pop("format", PARAMETERS_FORMAT) != PARAMETERS_FORMAT:
        raise InputError(f"{path}: this livetrack reads parameters of format {PARAMETERS_FORMAT}; upgrade it")
    values.pop("fit", None)  # how the values were found
    sections = ("movement", "detection", "archival", "groups", "filter", "priors")
    for key in sorted(values.keys() - set(sections)):
        raise InputError(f"{path}: unknown key {key!r}; {suggestion(key, sections)}")
    return values

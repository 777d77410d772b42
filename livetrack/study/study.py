"""A loaded study, and the rules that tie a detection to a fish and a place."""

import math
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from livetrack.errors import InputError, suggestion
from livetrack.formats.tag_codes import Register, receiver_identity, tag_identity
from livetrack.models.movement import MovementParameters
from livetrack.models.parameters import Place
from livetrack.models.sea import Sea
from livetrack.models.sensing import SensingParameters
from livetrack.models.smolt import SmoltParameters
from livetrack.study.files import STUDY_FILE, StudyFiles, merged, parse_toml, read_bytes, study_folder
from livetrack.study.fish import Fish
from livetrack.study.limits import read_limits
from livetrack.study.outline import read_outline, read_settings
from livetrack.study.placing import MAX_INLAND_M, Placer, nearest_water
from livetrack.study.receivers import Deployment, without_overlaps
from livetrack.study.seas import check_cover, find_ocean, open_sea, study_world
from livetrack.study.settings import movement_parameters, sensing_parameters
from livetrack.times import to_seconds
from livetrack.world.habitat import region_names
from livetrack.world.tiles import power_of_two_below

PARAMETERS_FORMAT = 1

UNKNOWN_TAG, UNKNOWN_RECEIVER = "unknown tag", "unknown receiver"
AMBIGUOUS_TAG, AMBIGUOUS_RECEIVER = "a tag that could be several codes", "a receiver that could be several"
OUTSIDE_DEPLOYMENT, BEFORE_RELEASE = "outside a deployment", "before release"
NO_POSITION, FAR_FROM_WATER = "no position for a moving receiver", "a position far from the study's water"


class Study:
    """Settings, receivers, fish and water. Get one from `load_study`."""

    def __init__(self, files: StudyFiles, changes: dict[str, Any]) -> None:
        self.files, self.changes = files, changes
        settings, deployments, fish, doubts = read_outline(files, changes)
        receivers_name, fish_name = files.label(settings.receivers), files.label(settings.fish)
        self.settings = settings
        self.fish = {one.id: one for one in fish}
        self.deployments, overlaps = without_overlaps(deployments, receivers_name)

        self.ocean = find_ocean(settings, files.folder, fish)
        self.world = study_world(settings, files, self.deployments, fish, self.ocean)
        self.sea = open_sea(self.ocean, self.world.projection) if self.ocean else Sea(self.world.projection)
        about_the_sea = dict.fromkeys(warning for source in self.sea.sources() for warning in source.warnings)
        check_cover(self.sea, fish)

        placer = Placer(self.world)
        self.sites = placer.sites(self.deployments, receivers_name)
        self.limits = read_limits(settings.guidance, files, self.world)
        if destination := movement_parameters(settings, None, files.label(STUDY_FILE)).destination:
            placer.place(destination.lon, destination.lat, f"{files.label(STUDY_FILE)}: the destination", math.inf)
        self.releases = placer.releases(fish, fish_name)
        self.recaptures = placer.recaptures(fish, fish_name)
        self.warnings = [*doubts, *overlaps, *about_the_sea, *placer.warnings]
        self._exit_radius_m = self._choose_exit_radius(destination) if destination else 0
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
        study.settings = read_settings(self.files, study.changes)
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
            raise InputError(
                f"{self.files.label(self.settings.fish)} has no fish {name!r}; {suggestion(name, self.fish)}"
            )
        return [fish for fish in self.fish.values() if fish.id in wanted]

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
        afloat, distance = nearest_water(self.world, lon, lat)
        return afloat if distance <= limit_m else None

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
        if not (codes := self.tags.matches(tag)):
            return UNKNOWN_TAG
        return AMBIGUOUS_TAG if len(codes) > 1 else None

    def objection_to_place(self, receiver: str, deployed: bool, lon: float | None, lat: float | None) -> str | None:
        """Why a detection at a receiver that was not moored at the time has no place, if it has none."""
        if lon is not None and lat is not None:
            return None if self.on_water(lon, lat) else FAR_FROM_WATER
        if deployed:
            return NO_POSITION
        if not (receivers := self.receivers.matches(receiver)):
            return UNKNOWN_RECEIVER
        return AMBIGUOUS_RECEIVER if len(receivers) > 1 else OUTSIDE_DEPLOYMENT

    def _choose_exit_radius(self, destination: Place) -> float:
        """A small part of the journey, and clear of every receiver. A power of two seldom changes as a study grows."""
        goal = self.world.projection.to_metres(destination.lon, destination.lat)
        journey = max((math.dist(goal, release) for release in self.releases.values()), default=0)
        clearance = min((math.dist(goal, site[:2]) for site in self.sites.values()), default=math.inf)
        return power_of_two_below(max(min(journey / 40, clearance / 2), 1))

    def _check_regions(self) -> None:
        known = region_names(self.world.drawn_regions)
        for group in (None, *self.settings.groups):
            for name in sorted(getattr(self.movement(group), "regions", {}).keys() - set(known)):
                raise InputError(f"{self.files.label(STUDY_FILE)}: unknown region {name!r}; {suggestion(name, known)}")


def load_study(
    path: str | Path, *, params: str | Path | None = None, particles: int | None = None, seed: int | None = None
) -> Study:
    """Read the study in a folder. `params` is a file of parameters, such as `fit` writes.

    Raises InputError, naming the file and row, for anything that cannot be used.
    """
    changes = read_parameters(Path(params)) if params else {}
    options = {name: value for name, value in (("particles", particles), ("seed", seed)) if value is not None}
    return Study(StudyFiles(study_folder(Path(path))), merged(changes, {"filter": options}) if options else changes)


def read_parameters(path: Path) -> dict[str, Any]:
    values = parse_toml(read_bytes(path), str(path))
    if values.pop("format", PARAMETERS_FORMAT) != PARAMETERS_FORMAT:
        raise InputError(f"{path}: this livetrack reads parameters of format {PARAMETERS_FORMAT}; upgrade it")
    values.pop("fit", None)  # how the values were found
    sections = ("movement", "detection", "archival", "groups", "filter", "priors")
    for key in sorted(values.keys() - set(sections)):
        raise InputError(f"{path}: unknown key {key!r}; {suggestion(key, sections)}")
    return values

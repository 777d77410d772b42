"""A study's settings and tables alone, for work that must go on where its places do not fit its water."""

from typing import Any, NamedTuple

from livetrack.errors import InputError
from livetrack.models.presets import PRESETS
from livetrack.study.files import STUDY_FILE, StudyFiles, merged, parse_toml
from livetrack.study.fish import Fish, read_fish
from livetrack.study.receivers import Deployment, read_receivers
from livetrack.study.settings import OceanSettings, Settings, movement_parameters, sensing_parameters


class Outline(NamedTuple):
    settings: Settings
    deployments: list[Deployment]
    fish: list[Fish]
    warnings: tuple[str, ...]


def read_settings(files: StudyFiles, changes: dict[str, Any]) -> Settings:
    """The changes laid over study.toml, and that over the preset's defaults."""
    where = files.label(STUDY_FILE)
    values = {"id": files.folder.resolve().name} | parse_toml(files.read(STUDY_FILE), where)
    settings = Settings.read(values, where)
    if changes:
        values, where = merged(values, changes), f"{where} with the options given"
        settings = Settings.read(values, where)
    presets = [PRESETS[movement_parameters(settings, group, where).preset] for group in (None, *settings.groups)]
    if len(set(presets)) > 1 and not all(preset.knows_land for preset in presets):
        raise InputError(f"{where}: a preset without land cannot be mixed with others")
    sensing_parameters(settings, where)  # so that a mistake in [archival] is refused now
    defaults = presets[0].filter_defaults
    if presets[0].step_among_receivers and _has_receivers(settings, files):
        defaults = defaults | {"step": presets[0].step_among_receivers}
    return Settings.read(merged({"filter": defaults}, values), where) if defaults else settings


def read_outline(files: StudyFiles, changes: dict[str, Any] | None = None) -> Outline:
    settings = read_settings(files, changes or {})
    listed = files.read(settings.receivers) if _has_receivers(settings, files) else b"receiver,lon,lat"
    receivers, deployments = read_receivers(
        listed, files.label(settings.receivers), settings.reading(settings.receivers)
    )
    tagged, fish = read_fish(files.read(settings.fish), files.label(settings.fish), settings.reading(settings.fish))
    return Outline(settings, deployments, fish, receivers.warnings + tagged.warnings)


def _has_receivers(settings: Settings, files: StudyFiles) -> bool:
    """A study of archival tags alone needs no table of them."""
    archival = settings.ocean != OceanSettings() or settings.movement.get("preset") in ("andersen", "liu")
    return not archival or "receivers" in settings.model_fields_set or files.has(settings.receivers)

"""A study's settings and tables alone, for work that must go on where its places do not fit its water."""

from typing import NamedTuple

from livetrack.study.files import STUDY_FILE, StudyFiles, parse_toml
from livetrack.study.fish import Fish, read_fish
from livetrack.study.receivers import Deployment, read_receivers
from livetrack.study.settings import OceanSettings, Settings


class Outline(NamedTuple):
    settings: Settings
    deployments: list[Deployment]
    fish: list[Fish]
    warnings: tuple[str, ...]


def read_outline(files: StudyFiles, settings: Settings | None = None) -> Outline:
    if settings is None:
        where = files.label(STUDY_FILE)
        settings = Settings.read({"id": files.folder.resolve().name} | parse_toml(files.read(STUDY_FILE), where), where)
    listed = files.read(settings.receivers) if has_receivers(settings, files) else b"receiver,lon,lat"
    receivers, deployments = read_receivers(
        listed, files.label(settings.receivers), settings.reading(settings.receivers)
    )
    tagged, fish = read_fish(files.read(settings.fish), files.label(settings.fish), settings.reading(settings.fish))
    return Outline(settings, deployments, fish, receivers.warnings + tagged.warnings)


def has_receivers(settings: Settings, files: StudyFiles) -> bool:
    """A study of archival tags alone needs no table of them."""
    archival = settings.ocean != OceanSettings() or settings.movement.get("preset") in ("andersen", "liu")
    return not archival or "receivers" in settings.model_fields_set or files.has(settings.receivers)

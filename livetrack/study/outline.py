"""A study's settings and tables alone, for work that must go on where its places do not fit its water."""

from typing import NamedTuple

from livetrack.study.files import STUDY_FILE, StudyFiles, parse_toml
from livetrack.study.fish import Fish, read_fish
from livetrack.study.receivers import Deployment, read_receivers
from livetrack.study.settings import Settings


class Outline(NamedTuple):
    settings: Settings
    deployments: list[Deployment]
    fish: list[Fish]


def read_outline(files: StudyFiles) -> Outline:
    where = files.label(STUDY_FILE)
    settings = Settings.read({"id": files.folder.resolve().name} | parse_toml(files.read(STUDY_FILE), where), where)
    receivers, fish = (
        (files.read(name), files.label(name), settings.reading(name)) for name in (settings.receivers, settings.fish)
    )
    return Outline(settings, read_receivers(*receivers)[1], read_fish(*fish)[1])

"""The movement models that `preset` can name, and the models of archival tags."""

from typing import Any

from livetrack.models.andersen import Disc, Hydrography
from livetrack.models.hoyheim import Hoyheim
from livetrack.models.liu import Active, Seabed
from livetrack.models.movement import Movement
from livetrack.models.sensing import Sensing
from livetrack.models.smolt import Smolt
from livetrack.models.walks import Correlated, Diffusion

PRESETS: dict[str, type[Movement[Any]]] = {
    "smolt": Smolt,
    "correlated": Correlated,
    "diffusion": Diffusion,
    "hoyheim": Hoyheim,
    "andersen": Disc,
    "liu": Active,
}
SENSING: dict[str, type[Sensing[Any, Any]]] = {"andersen": Hydrography, "liu": Seabed}

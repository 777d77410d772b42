"""The movement models that `preset` can name."""

from typing import Any

from livetrack.models.hoyheim import Hoyheim
from livetrack.models.movement import Movement
from livetrack.models.smolt import Smolt
from livetrack.models.walks import Correlated, Diffusion

PRESETS: dict[str, type[Movement[Any]]] = {
    "smolt": Smolt,
    "correlated": Correlated,
    "diffusion": Diffusion,
    "hoyheim": Hoyheim,
}

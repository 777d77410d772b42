"""The movement models that `preset` can name, and the models of archival tags."""

from functools import cache
from importlib.metadata import entry_points
from inspect import isabstract
from typing import Any

from livetrack.errors import InputError, suggestion
from livetrack.models.andersen import Disc, Hydrography
from livetrack.models.hoyheim import Hoyheim
from livetrack.models.liu import Active, Seabed
from livetrack.models.movement import Movement
from livetrack.models.own import ObservationModel, OwnSensing
from livetrack.models.sea import Sea
from livetrack.models.sensing import Sensing, SensingParameters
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


@cache
def sensing_parameter_class(model: str) -> type[SensingParameters]:
    """Of a built-in model or an installed one. A study can only name models, and never brings code of its own."""
    if model in SENSING:
        return SENSING[model].parameter_class
    installed = entry_points(group="livetrack.observations")
    if model not in installed.names:
        raise InputError(f"unknown model {model!r}; {suggestion(model, [*SENSING, *installed.names])}")
    found = installed[model].load()
    if not (isinstance(found, type) and issubclass(found, ObservationModel)) or isabstract(found):
        raise InputError(f"{installed[model].value} is no livetrack.ObservationModel with a log_likelihood")
    return found


def make_sensing(parameters: SensingParameters, sea: Sea) -> Sensing[Any, Any]:
    return SENSING.get(parameters.model, OwnSensing)(parameters, sea)

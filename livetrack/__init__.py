"""Live positions of tagged fish, with honest uncertainty.

The names in `__all__` are the whole public Python interface; every submodule is private.

>>> study = livetrack.load_study("my-study")
>>> tracker = livetrack.Tracker(study)
>>> tracker.add([livetrack.Detection(time, receiver="109708", tag="A69-1303-3001")])
>>> tracker.estimate("S001", time)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from livetrack.analysis.api import Season, analyse
    from livetrack.errors import InputError
    from livetrack.kalman.analysis import fit_kalman
    from livetrack.kalman.reading import read_light_tracks
    from livetrack.kalman.results import KalmanFit
    from livetrack.kalman.tracks import LightTrack
    from livetrack.models.own import ObservationModel, parameter
    from livetrack.records import Detection, Heartbeat, Measurement, Position
    from livetrack.study.study import Study, load_study
    from livetrack.tracking.estimates import Estimate
    from livetrack.tracking.tracker import Tracker

__all__ = [
    "Detection",
    "Estimate",
    "Heartbeat",
    "InputError",
    "KalmanFit",
    "LightTrack",
    "Measurement",
    "ObservationModel",
    "Position",
    "Season",
    "Study",
    "Tracker",
    "analyse",
    "fit_kalman",
    "load_study",
    "parameter",
    "read_light_tracks",
]

# Imported on first use, so that the command line starts without the numerical stack.
_HOMES = {
    "Detection": "records",
    "Estimate": "tracking.estimates",
    "Heartbeat": "records",
    "InputError": "errors",
    "KalmanFit": "kalman.results",
    "LightTrack": "kalman.tracks",
    "Measurement": "records",
    "ObservationModel": "models.own",
    "Position": "records",
    "Season": "analysis.api",
    "Study": "study.study",
    "Tracker": "tracking.tracker",
    "analyse": "analysis.api",
    "fit_kalman": "kalman.analysis",
    "load_study": "study.study",
    "parameter": "models.own",
    "read_light_tracks": "kalman.reading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'livetrack' has no attribute {name!r}")
    return getattr(import_module(f"livetrack.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

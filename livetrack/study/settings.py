"""The keys of study.toml."""

from datetime import date, datetime
from pathlib import PurePath
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator
from pyproj import Transformer
from pyproj.exceptions import ProjError

from livetrack.errors import InputError, suggestion
from livetrack.formats.dates import Calendar, DateOrder, RepeatedHour
from livetrack.formats.places import Reading
from livetrack.formats.text import known_encoding
from livetrack.models.curves import DetectionParameters
from livetrack.models.movement import MovementParameters
from livetrack.models.parameters import Interval, Parameters
from livetrack.models.presets import PRESETS, sensing_parameter_class
from livetrack.models.sensing import SensingParameters
from livetrack.study.files import merged
from livetrack.times import DAY, parse_duration, parse_interval

STUDY_FORMAT = 1
DEFAULT_LAG_STEPS = 36
MAX_PARTICLES = 5_000_000

_ONE_OR_MORE = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
Paths = Annotated[list[str], _ONE_OR_MORE]


def _check_crs(name: str) -> str:
    try:
        Transformer.from_crs(name, 4326)
    except ProjError:
        raise ValueError(f'unknown reference system {name!r}; write it like "EPSG:32632"') from None
    return name


Crs = Annotated[str, AfterValidator(_check_crs)]


class MapFile(Parameters):
    file: str
    layer: str | None = None
    crs: Crs | None = None  # of a file that does not give its own


Map = Annotated[MapFile, BeforeValidator(lambda value: {"file": value} if isinstance(value, str) else value)]


class FilterSettings(Parameters):
    step: Interval = "5min"
    particles: Annotated[int, Field(ge=16, le=MAX_PARTICLES)] = 10_000
    lag: int | str | None = None
    seed: int = 0
    resample_below: Annotated[float, Field(ge=0, le=1)] = 0.5
    recover_below: Annotated[float, Field(ge=0, le=1)] = 0.01
    cell_m: Annotated[float | None, Field(ge=0.25, le=1e5)] = None

    @field_validator("lag")
    @classmethod
    def _check_lag(cls, lag: int | str) -> int | str:
        if isinstance(lag, str):
            parse_duration(lag)
        elif lag < 0:
            raise ValueError("a number of steps with detections cannot be negative")
        return lag

    @property
    def step_s(self) -> int:
        return parse_interval(self.step)

    @property
    def lag_value(self) -> float | int:
        """Seconds, as a float, or a number of steps with detections, as an int."""
        if isinstance(self.lag, int):
            return self.lag
        return float(DEFAULT_LAG_STEPS * self.step_s if self.lag is None else parse_duration(self.lag))


class OceanSettings(Parameters):
    mesh: str | None = None
    bathymetry: str | None = None
    temperature: Annotated[tuple[str, ...], _ONE_OR_MORE] = ()
    salinity: Annotated[tuple[str, ...], _ONE_OR_MORE] = ()
    tides: str | None = None
    bathymetry_positive: Literal["down", "up"] | None = None
    bathymetry_variable: str | None = None
    temperature_variable: str | None = None
    salinity_variable: str | None = None
    likelihood_variable: str | None = None


class GroupSettings(Parameters):
    movement: dict[str, Any] = Field(default_factory=dict)


class Prior(Parameters):
    sd: Annotated[float | None, Field(gt=0, le=10)] = None
    low: float | None = None
    high: float | None = None


class ServiceSettings(Parameters):
    payloads: Literal["json", "msgpack"] = "json"
    assume_listening: bool = False


def _check_duration(text: str) -> str:
    if not 0 < parse_duration(text) <= DAY:
        raise ValueError("it must be between 1s and 1d")
    return text


Duration = Annotated[str, AfterValidator(_check_duration)]


class GuidanceSettings(Parameters):
    vessels: Annotated[tuple[str, ...] | None, _ONE_OR_MORE] = None
    objective: Literal["contact", "information"] = "contact"
    speed_m_s: Annotated[float, Field(ge=0.1, le=25)] = 2
    standoff_m: Annotated[float | None, Field(ge=1, le=1e4)] = None
    clearance_m: Annotated[float, Field(ge=1, le=1e5)] = 100
    corridor_m: Annotated[float, Field(ge=2, le=1e4)] = 25
    area: Map | None = None
    no_go: Map | None = None
    horizon: Duration = "4h"
    every: Duration = "30s"
    expires: Duration = "2min"
    stale_position: Duration = "1min"
    stale_estimate: Duration = "10min"

    @model_validator(mode="after")
    def _check_expiry(self) -> Self:
        if parse_duration(self.expires) <= parse_duration(self.every):
            raise ValueError("expires must be longer than every, or a vessel would stop between its waypoints")
        return self


class Settings(Parameters):
    format: int = STUDY_FORMAT
    id: Annotated[str, Field(min_length=1, max_length=128)]
    name: str | None = None
    receivers: str = "receivers.csv"
    fish: str = "fish.csv"
    detections: Paths = Field(default_factory=list)
    receiver_tracks: Paths = Field(default_factory=list)
    water: Map | None = None
    land: Map | None = None
    bounds: tuple[float, float, float, float] | None = None  # west, south, east and north of the water
    regions: Map | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    repeated_hour: RepeatedHour | None = None
    encoding: str | None = None
    crs: Crs | None = None
    swap_lon_lat: Paths = Field(default_factory=list)
    end: datetime | None = None
    movement: dict[str, Any] = Field(default_factory=dict)
    groups: dict[str, GroupSettings] = Field(default_factory=dict)
    priors: dict[str, Prior] = Field(default_factory=dict)
    detection: DetectionParameters = DetectionParameters()
    ocean: OceanSettings = OceanSettings()
    archival: dict[str, Any] = Field(default_factory=dict)
    filter: FilterSettings = FilterSettings()
    service: ServiceSettings = ServiceSettings()
    guidance: GuidanceSettings = GuidanceSettings()

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, values: Any) -> Any:
        """It runs before the check of the keys, which a later format may have added to."""
        if values.get("format", STUDY_FORMAT) not in range(1, STUDY_FORMAT + 1):
            raise ValueError(f"format: this livetrack reads studies up to format {STUDY_FORMAT}; upgrade it")
        return values

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise ValueError(f"unknown time zone {name!r}; {suggestion(name, available_timezones())}") from None
        return name

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str) -> str:
        return known_encoding(name)

    @field_validator("bounds")
    @classmethod
    def _check_bounds(cls, bounds: tuple[float, ...]) -> tuple[float, ...]:
        west, south, east, north = bounds
        if not (-180 <= west < east <= 360 and -90 <= south < north <= 90):
            raise ValueError("write them in degrees, as [west, south, east, north]")
        return bounds

    @field_validator("end", mode="before")
    @classmethod
    def _read_end(cls, end: object, info: ValidationInfo) -> datetime:
        text = end.isoformat() if isinstance(end, date) else str(end)
        try:
            return Calendar(*map(info.data.get, ("timezone", "date_order", "repeated_hour"))).parse(text)
        except ValueError as error:
            raise ValueError(f"{text!r} {error}") from None

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.timezone, self.date_order, self.repeated_hour)

    def reading(self, file: str | PurePath) -> Reading:
        """How to read one of the study's tables."""
        path, named = PurePath(file), [pattern for pattern in self.swap_lon_lat if PurePath(pattern).name]
        # To `match`, ** is one folder, where to a glob it is any number.
        swapped = any(path.match(one.replace("**/", "*/" * depth)) for one in named for depth in range(len(path.parts)))
        return Reading(self.calendar, self.crs, self.encoding, swapped)


def movement_parameters(settings: Settings, group: str | None, where: str) -> MovementParameters:
    """The [movement] section as its preset reads it, with a group's own values laid over it."""
    values, section = settings.movement, "movement"
    if group in settings.groups:
        values, section = merged(values, settings.groups[group].movement), f"groups.{group}.movement"
    preset = values.get("preset", "smolt" if "destination" in values else "correlated")
    if not isinstance(preset, str) or preset not in PRESETS:
        raise InputError(f"{where}, [{section}]: unknown preset {preset!r}; {suggestion(str(preset), PRESETS)}")
    return PRESETS[preset].parameter_class.read(values | {"preset": preset}, f"{where}, [{section}]")


def sensing_parameters(settings: Settings, where: str) -> SensingParameters:
    """The [archival] section as its model reads it, over the defaults of the movement's preset."""
    values = PRESETS[movement_parameters(settings, None, where).preset].archival_defaults | settings.archival
    try:
        parameter_class = sensing_parameter_class(str(values["model"]))
    except InputError as error:
        raise InputError(f"{where}, [archival]: {error}") from None
    return parameter_class.read(values, f"{where}, [archival]")

"""Declared, bounded parameters: the base of every section of study.toml."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError, model_validator

from livetrack.errors import InputError, describe, suggestion
from livetrack.times import checked_interval

Interval = Annotated[str, AfterValidator(checked_interval)]


@dataclass(frozen=True)
class Learnable:
    """Marks a parameter that `fit` estimates. Its prior is normal on `scale`, around the study's value."""

    prior_sd: float
    scale: Literal["log", "logit", "linear"] = "log"


class Parameters(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return values

    @classmethod
    def read(cls, values: Any, where: str) -> Self:
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError(f"{where}: {describe(error)}") from None


class Place(Parameters):
    lon: Annotated[float, Field(ge=-180, le=360)]
    lat: Annotated[float, Field(ge=-90, le=90)]

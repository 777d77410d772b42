"""Packages that only some uses need."""

from importlib import import_module
from typing import Any

from livetrack.errors import InputError

_EXTRA_OF = {
    "matplotlib": "plots",
    "netCDF4": "ocean",
    "rasterio": "ocean",
    "pyogrio": "gis",
    "roaring_landmask": "coast",
    "pymavlink": "mavlink",
    "distributed": "dask",
}


class MissingExtraError(InputError):
    """Work that is only a by-product, such as a plot beside a table, catches this and goes on with a warning."""


def require(module: str, purpose: str) -> Any:
    """Import a module of an extra. `purpose` starts the error, as in "reading a Shapefile"."""
    package = module.partition(".")[0]
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        if (error.name or "").partition(".")[0] != package:
            raise
        extra = _EXTRA_OF[package]
        raise MissingExtraError(f"{purpose} needs livetrack's extra {extra!r}: pip install '.[{extra}]'") from None

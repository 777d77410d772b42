"""The eastward and northward currents of an ocean model."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from livetrack.errors import InputError
from livetrack.ocean.fields import Field
from livetrack.ocean.levels import Values
from livetrack.ocean.netcdf import File, NoVariableError, Variable, text_of
from livetrack.ocean.series import open_series
from livetrack.ocean.windows import Bounds

# A bare u or v may lie along a model's own axes, so it counts only with a standard name.
_NAMES = {
    "eastward": ("uo", "u_eastward", "water_u", "utotal"),
    "northward": ("vo", "v_northward", "water_v", "vtotal"),
}
_SPEED = re.compile(r"(?P<centi>c|centi)?m(et(er|re)s?)?[ .]?(/ ?s(ec(ond)?)?|s(ec(ond)?)?(\*\*|\^)?-1)")


class _Current(Field):
    def _convert(self, file: File, variable: Variable, values: Values) -> None:
        units = text_of(variable, "units")
        if not (match := _SPEED.fullmatch(units)):
            raise file.error(f"{variable.name} is in {units!r}, which is not a known speed; use m/s")
        if match["centi"]:
            values *= 0.01


def open_current(paths: Sequence[Path], direction: Literal["eastward", "northward"], bounds: Bounds) -> Field:
    """From files or globs. Its values are in m/s."""
    standard, names = f"{direction}_sea_water_velocity", _NAMES[direction]

    def search(file: File) -> list[Variable]:
        return file.search((standard, f"surface_{standard}"), names, None)

    try:
        return _Current(open_series(paths, "current", search, None, None, bounds), "current")
    except NoVariableError:  # its advice is to name the variable, for which currents have no setting
        raise InputError(
            f"{paths[0]}: no variable has the standard name {standard}, or is called {' or '.join(names)}"
        ) from None

"""Opening NetCDF files, finding their variables, and reading numbers and times from them."""

import glob
import os
import re
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from livetrack.errors import InputError, suggestion
from livetrack.extras import require

Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
Variable = Any  # of netCDF4, which is imported on use

_LIBRARY = threading.RLock()  # the C library is not safe in threads, even on different files
_NO_VALUE = 1e30


class NoVariableError(InputError):
    """A file has no variable for what is wanted of it."""


def find_files(paths: Paths) -> list[Path]:
    found: list[Path] = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        # What exists is taken as it is, even with brackets in its name.
        root = next((part for part in (path, *path.parents) if os.path.exists(part)), path)  # noqa: PTH110
        found_below = glob.glob(str(path.relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
        matches = [path] if root == path else [root / match for match in sorted(found_below)]
        if not (files := [match for match in matches if match.is_file()]):
            cause = "this is a folder; name its files, like *.nc" if path.is_dir() else "there is no such file"
            raise InputError(f"{path}: {cause}")
        found += files
    if not found:
        raise InputError("a list of ocean files is empty")
    return list(dict.fromkeys(found))


def name_files(files: Sequence[Path]) -> str:
    return str(files[0]) + (f" (and {len(files) - 1:,} more)" if len(files) > 1 else "")


@dataclass(frozen=True)
class File:
    """The variables of an open file, with those of the file that holds its mesh behind them."""

    path: Path
    variables: Mapping[str, Variable]
    own: frozenset[str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: {cause}")

    def named(self, *names: str) -> Variable | None:
        by_lower = {name.lower(): variable for name, variable in self.variables.items()}
        return next((by_lower[name.lower()] for name in names if name.lower() in by_lower), None)

    def search(self, standard_names: Sequence[str], names: Sequence[str], chosen: str | None) -> list[Variable]:
        """The variable that the user chose, or else those with such a standard name or name, the likeliest first."""
        if chosen is not None:
            return [self.variables[chosen]] if chosen in self.own else []
        ranked = []
        for name in self.own:
            variable = self.variables[name]
            standard = text_of(variable, "standard_name") in standard_names
            if variable.dimensions not in ((), (name,)) and (standard or name.lower() in names):
                ranked.append((not standard, names.index(name.lower()) if name.lower() in names else len(names), name))
        return [self.variables[name] for *_, name in sorted(ranked)]

    def lacks(self, quantity: str, chosen: str | None) -> NoVariableError:
        if chosen is not None:
            return NoVariableError(f"{self.path}: there is no variable {chosen!r}; {suggestion(chosen, self.own)}")
        known = ", ".join(sorted(name for name in self.own if self.variables[name].ndim > 1)[:30]) or "none on a grid"
        advice = f"set {quantity}_variable to one of them: {known}"
        return NoVariableError(f"{self.path}: no variable looks like {quantity}; {advice}")


@contextmanager
def opened(path: Path, mesh: Path | None = None) -> Iterator[File]:
    """No handle outlives a read, so fields can be pickled, and a year of daily files needs no more than one."""
    netcdf = require("netCDF4", "reading a NetCDF file")
    with _LIBRARY, ExitStack() as stack:
        variables: dict[str, Variable] = {}
        try:
            for current in filter(None, (mesh, path)):
                dataset = stack.enter_context(netcdf.Dataset(current))
                _check_length(current, dataset)
                dataset.set_auto_maskandscale(False)
                dataset.set_auto_chartostring(False)
                variables |= dataset.variables
            yield File(path, variables, frozenset(dataset.variables))
        except (OSError, RuntimeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{current}: it cannot be read as NetCDF ({cause})") from None


def _check_length(path: Path, dataset: Any) -> None:
    """The library reads the missing end of a classic file as zeros."""
    if dataset.data_model.startswith("NETCDF3"):
        needed = sum(int(variable.size) * variable.dtype.itemsize for variable in dataset.variables.values())
        if path.stat().st_size < needed:
            raise InputError(f"{path}: it is cut short, and should have over {needed:,} bytes; copy it again")


def text_of(variable: Variable, attribute: str) -> str:
    return str(getattr(variable, attribute, "")).strip().lower()


def numbers(variable: Variable, index: Any = ..., dtype: type = np.float64) -> NDArray[Any]:
    """Unpacked, with NaN for what is missing.

    netCDF4's own masking is not used: real files have fill values that do not fit their type, and valid ranges
    in unpacked units on packed numbers, and it then hides good values.
    """
    stored = np.asarray(variable[index])
    if stored.dtype.kind not in "iuf":
        raise InputError(f"{variable.group().filepath()}: {variable.name} does not hold numbers")
    marks = [getattr(variable, name) for name in ("_FillValue", "missing_value") if name in variable.ncattrs()]
    if not marks and stored.dtype.kind == "i" and stored.itemsize > 1 and "scale_factor" not in variable.ncattrs():
        marks = [np.iinfo(stored.dtype).min + 1]  # the library's default, where nothing was written
    missing = np.abs(stored) > _NO_VALUE if stored.dtype.kind == "f" else np.zeros(stored.shape, bool)
    for mark in marks:
        with suppress(ValueError), np.errstate(over="ignore"):
            for value in np.ravel(mark).astype(stored.dtype if stored.dtype.kind == "f" else float):
                missing |= stored == value
    if text_of(variable, "_Unsigned") == "true" and stored.dtype.kind == "i":
        stored = stored.astype(f"u{stored.itemsize}")
    values: NDArray[Any] = np.where(missing, np.nan, stored).astype(dtype, copy=False)
    values *= float(np.ravel(getattr(variable, "scale_factor", 1))[0])
    values += float(np.ravel(getattr(variable, "add_offset", 0))[0])
    return values


def strings(variable: Variable) -> list[str]:
    stored = np.asarray(variable[...])
    if stored.dtype.kind == "S":
        return [row.tobytes().decode("latin-1").strip("\0 ") for row in stored.reshape(-1, stored.shape[-1])]
    return [str(text).strip() for text in stored.ravel()]


def read_times(file: File, variable: Variable) -> tuple[str | None, NDArray[np.float64]]:
    """A variable's dimension of time, if it has one, and its Unix seconds, which are none if it has no time."""
    clocks = [
        clock
        for name, clock in file.variables.items()
        if name in file.own
        and " since " in text_of(clock, "units")
        and clock.ndim <= 1
        and (set(clock.dimensions) <= set(variable.dimensions) or clock.size == 1)
        and text_of(clock, "standard_name") != "forecast_reference_time"
        and name != "dstart"  # when a ROMS run began
    ]
    if not clocks:
        return None, np.empty(0)
    clock = max(clocks, key=lambda one: (one.size, one.ndim, one.dimensions == (one.name,), one.name == "time"))
    dimension = next((name for name in clock.dimensions if name in variable.dimensions), None)
    # FVCOM's `time` is float32, and minutes out. It writes the exact time in two other ways.
    written, days, milliseconds = file.named("Times"), file.named("Itime"), file.named("Itime2")
    if written is not None and written.ndim == 2 and written.dimensions[0] == dimension:
        with suppress(ValueError):
            moments = [datetime.fromisoformat(text[:16]) + timedelta(0, float(text[17:])) for text in strings(written)]
            return dimension, np.array([moment.replace(tzinfo=UTC).timestamp() for moment in moments])
    if days is not None and milliseconds is not None and days.dimensions == clock.dimensions:
        return dimension, _seconds(file, days) + numbers(milliseconds) / 1000
    try:
        return dimension, _seconds(file, clock)
    except InputError:
        if clock.size > 1:
            raise
        return dimension, np.empty(0)  # the one time of a climatology need not be a date


def _seconds(file: File, clock: Variable) -> NDArray[np.float64]:
    netcdf = require("netCDF4", "reading a NetCDF file")
    values, calendar = numbers(clock).ravel(), text_of(clock, "calendar") or "standard"
    if np.isnan(values).any():
        raise file.error(f"{clock.name} has missing values")
    try:
        dates = netcdf.num2date(values, clock.units, "standard" if calendar == "gregorian_proleptic" else calendar)
        moments = [
            datetime(date.year, date.month, date.day, date.hour, date.minute, date.second, date.microsecond, UTC)
            for date in dates
        ]
    except (ValueError, OverflowError) as error:
        raise file.error(f"{clock.name}, in {clock.units!r}, does not give real dates ({error})") from None
    return np.array([moment.timestamp() for moment in moments]).round(3)


def metres_per_unit(file: File, variable: Variable) -> float:
    units = text_of(variable, "units")
    for spelling, metres in (
        (r"|m|met(er|re)s?( .*)?|dbar", 1.0),
        (r"km|kilomet(er|re)s?", 1000.0),
        (r"cm|centimet(er|re)s?", 0.01),
        (r"mm|millimet(er|re)s?", 0.001),
        (r"ft|feet|foot", 0.3048),
    ):
        if re.fullmatch(spelling, units):
            return metres
    raise file.error(f"{variable.name} is in {units!r}, which is not a known length; use metres")

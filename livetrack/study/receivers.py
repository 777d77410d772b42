"""The receivers table: a row for each deployment."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import polars as pl

from livetrack.errors import InputError
from livetrack.formats.places import Reading, read_places
from livetrack.formats.tables import ROW, Column, Table
from livetrack.kernels.arrays import Array
from livetrack.times import DAY, format_time

MAX_DEPLOYMENTS = 50_000
MAX_CLOCK_RATE = 0.01

_COLUMNS = (
    Column("receiver", "id", required=True, aliases=("receiver_id", "receiver_sn", "receiver_serial", "serial")),
    Column("station", "text", aliases=("station_name",)),
    Column("deployed", "time", aliases=("deploy_date", "deploy_date_time", "deployment_date", "start")),
    Column("recovered", "time", aliases=("recover_date", "recover_date_time", "recovery_date", "stop")),
    Column("zone", "text"),
    Column("array", "text"),
    Column("range_m", "number", low=1, high=50_000),
    Column("clock_offset_s", "number", low=-2 * DAY, high=2 * DAY),
    Column("clock_drift_s", "number", low=-2 * DAY, high=2 * DAY),
    Column("live", "flag"),
)


@dataclass(frozen=True, slots=True)
class Deployment:
    """A receiver in one place for a time. One without a position moves."""

    row: int
    receiver: str
    lon: float | None
    lat: float | None
    station: str | None
    deployed: float
    recovered: float
    zone: str | None
    array: str | None
    range_m: float | None
    clock_offset_s: float  # how far its clock is ahead when it is deployed
    live: bool
    clock_rate: float = 0.0  # the seconds that its clock gains in a second, until it is recovered

    def label(self, table: str) -> str:
        """For messages."""
        return f"{table}, row {self.row}: receiver {self.receiver}"

    def true_time(self, logged: float) -> float:
        time = logged - self.clock_offset_s
        if self.clock_rate:
            time -= self._gained((time - self.deployed) / (1 + self.clock_rate))
        return round(time * 1000) / 1000 if math.isfinite(time) else time

    def true_times(self, logged: Array) -> Array:
        """`true_time` of each, to the last bit."""
        time = logged - self.clock_offset_s
        if self.clock_rate:
            elapsed = (time - self.deployed) / (1 + self.clock_rate)
            time -= self.clock_rate * elapsed.clip(0, self.recovered - self.deployed)
        return np.rint(time * 1000) / 1000

    def logged_time(self, time: float) -> float:
        return time + self.clock_offset_s + (self._gained(time - self.deployed) if self.clock_rate else 0)

    @property
    def max_clock_offset_s(self) -> float:
        drift = self._gained(math.inf) if self.clock_rate else 0
        return max(abs(self.clock_offset_s), abs(self.clock_offset_s + drift))

    def _gained(self, elapsed: float) -> float:
        return self.clock_rate * min(max(elapsed, 0), self.recovered - self.deployed)


def read_receivers(data: bytes, name: str, reading: Reading) -> tuple[Table, list[Deployment]]:
    table = read_places(data, name, _COLUMNS, reading, required=True)
    table.refuse(table.rows[MAX_DEPLOYMENTS:], f"a study may have at most {MAX_DEPLOYMENTS:,} deployments")
    table.refuse(table.rows.filter(pl.col("recovered") < pl.col("deployed")), "recovered is before deployed")
    drift, duration = pl.col("clock_drift_s").replace(0, None), pl.col("recovered") - pl.col("deployed")
    table.refuse(
        table.rows.filter(drift.is_not_null() & duration.is_null()), "clock_drift_s needs deployed and recovered"
    )
    table.refuse(
        table.rows.filter(drift.abs() > MAX_CLOCK_RATE * duration),
        f"clock_drift_s is more than {MAX_CLOCK_RATE:.0%} of the deployment; a clock that was set wrongly has a "
        "clock_offset_s",
    )
    rows = table.rows.with_columns(
        (drift / duration).fill_null(0).alias("clock_rate"),
        pl.col("deployed").fill_null(-math.inf),
        pl.col("recovered").fill_null(math.inf),
        pl.col("clock_offset_s").fill_null(0),
        pl.col("live").fill_null(True),
    ).drop("clock_drift_s")
    # A row that is there twice would count its silence twice.
    rows = rows.unique([column for column in rows.columns if column != ROW], keep="first", maintain_order=True)
    return table, [Deployment(**row) for row in rows.iter_rows(named=True)]


def without_overlaps(deployments: list[Deployment], table: str) -> tuple[list[Deployment], list[str]]:
    """A receiver is in one place at a time: the later deployment ends the earlier, with a warning."""
    ended, warnings = {}, []
    ordered = sorted(deployments, key=lambda one: (one.receiver, one.deployed))
    for earlier, later in pairwise(ordered):
        if earlier.receiver != later.receiver or earlier.recovered <= later.deployed:
            continue
        if earlier.deployed == later.deployed:
            raise InputError(
                f"{later.label(table)} has an overlapping deployment in row {earlier.row} that starts "
                "at the same time; give each its own deployed time"
            )
        warnings.append(
            f"{earlier.label(table)} has an overlapping deployment in row {later.row}; "
            f"this one is taken to end at {format_time(later.deployed)}"
        )
        ended[earlier] = replace(earlier, recovered=later.deployed)
    return [ended.get(deployment, deployment) for deployment in ordered], warnings

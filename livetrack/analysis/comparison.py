"""An archival tag's record beside what the ocean's fields give along the smoothed track."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from livetrack.analysis.probing import values_at
from livetrack.extras import MissingExtraError, require
from livetrack.formats.writing import make_folder, replacing, write_csv
from livetrack.kernels.arrays import Array
from livetrack.ocean.coverage import Mapped
from livetrack.study.fish import Fish
from livetrack.times import to_datetime
from livetrack.tracking.archive import Archive
from livetrack.tracking.estimates import Sample
from livetrack.tracking.soundings import Soundings

logger = logging.getLogger(__name__)

_MOST_TIMES = 500
_LABELS = {
    "depth_m": "Depth of the fish,\nand of the sea (m)",
    "temperature_c": "Temperature (°C)",
    "salinity_psu": "Salinity (psu)",
}


class _Row(NamedTuple):
    time: int
    sensor: str
    recorded: float
    median: float
    lower_95: float
    upper_95: float


class Comparison:
    """Takes a track's samples, and compares some hundreds of them with the record."""

    def __init__(self, archive: Archive, fish: Fish, every_s: int) -> None:
        self._fish, self._sea, end = fish, archive.study.sea, archive.end_of(fish)
        self._record = Soundings(archive.models, fish, archive.log).samples(-math.inf, end)
        self._every_s = every_s * max(math.ceil((end - fish.released) / every_s / _MOST_TIMES), 1)
        self._rows: list[_Row] = []

    def add(self, time: int, sample: Sample) -> None:
        if time % self._every_s or not len(self._record.time):
            return
        for sensor, recorded, source, nodes in self._fields(time):
            values = values_at(self._sea, source, nodes, sample.points)
            if np.isfinite(values).any():
                quantiles = np.nanquantile(values, [0.5, 0.025, 0.975]).tolist()
                self._rows.append(_Row(time, sensor, recorded, *quantiles))

    def write(self, folder: Path, name: str) -> None:
        if not self._rows:
            return
        self._rows.sort()
        rows = ((to_datetime(time), sensor, *(round(one, 3) for one in rest)) for time, sensor, *rest in self._rows)
        write_csv(make_folder(folder) / f"{name}.csv", _Row._fields, rows)
        try:
            self._plot(folder / f"{name}.png")
        except MissingExtraError as error:
            logger.warning("%s", error)

    def _fields(self, time: int) -> Iterator[tuple[str, float, Mapped, Array]]:
        """The sea's depth goes with the deepest sample nearby, and the others with the nearest sample."""
        record, sea = self._record, self._sea
        near = slice(*record.time.searchsorted([time - self._every_s / 2, time + self._every_s / 2], "right"))
        times, depths = record.time[near], record.depth_m[near]
        if sea.bathymetry and np.isfinite(depths).any():
            yield "depth_m", float(np.nanmax(depths)), sea.bathymetry, sea.bathymetry.depth_m
        for sensor, field in (("temperature_c", sea.temperature), ("salinity_psu", sea.salinity)):
            values = getattr(record, sensor)[near]
            if field and len(paired := np.flatnonzero(np.isfinite(values + depths))):
                nearest = paired[np.abs(times[paired] - time).argmin()]
                yield sensor, float(values[nearest]), field, field.at(times[nearest], depths[nearest])

    def _plot(self, path: Path) -> None:
        purpose = "the plot of a tag's record"
        figures, dates = require("matplotlib.figure", purpose), require("matplotlib.dates", purpose)
        sensors = [sensor for sensor in _LABELS if any(row.sensor == sensor for row in self._rows)]
        figure = figures.Figure((10, 0.9 + 2.4 * len(sensors)), layout="constrained")
        for axes, sensor in zip(figure.subplots(len(sensors), sharex=True, squeeze=False)[:, 0], sensors, strict=True):
            values = getattr(self._record, sensor)
            kept = np.isfinite(values)
            axes.plot(_dates(self._record.time[kept]), values[kept], color="0.35", linewidth=0.4, label="Recorded")
            time, median, low, high = np.array([(row.time, *row[3:]) for row in self._rows if row.sensor == sensor]).T
            axes.plot(_dates(time), median, color="#d1495b", zorder=3, label="Reconstructed")
            axes.fill_between(_dates(time), low, high, color="#d1495b", alpha=0.25, linewidth=0, label="Its 95% range")
            axes.set_ylabel(_LABELS[sensor])
            axes.yaxis.set_inverted(sensor == "depth_m")
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
            axes.spines[["top", "right"]].set_visible(False)
        title = f"Fish {self._fish.id}: recorded, and reconstructed along its track"
        figure.suptitle(title, parse_math=False)
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
        with replacing(path) as partial:
            figure.savefig(partial, format="png", dpi=110)


def _dates(seconds: Array) -> Array:
    return seconds.astype("datetime64[s]")

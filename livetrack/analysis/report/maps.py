"""The report's maps, on the study's own plane."""

import math
from typing import Any

import numpy as np
import shapely

from livetrack.analysis.report.canvas import (
    ACCENT,
    INK,
    MUTED,
    WIDTH_IN,
    label,
    legend,
    library,
    new_figure,
    swatch,
    zone_colours,
)
from livetrack.analysis.season.density import Heap
from livetrack.analysis.season.gathering import Findings
from livetrack.analysis.zones import NO_ZONE
from livetrack.kernels.arrays import Array

MOST_IN_A_LEGEND = 24
_LAND, _WATER, _SHORE, _RELEASE = "#f3efe6", "#dcebf5", "#93b2c7", "#00875a"
_PIXELS = 900
_FRAMED, _DRAWN = 0.99, 0.999  # shares of the time
_FLATTEST, _TALLEST = 0.3, 0.75  # height over width
_MOST_LABELS = 20
_BACKING = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


class Atlas:
    """All its maps show the same frame: the receivers, the releases, and nearly all of the fish's time."""

    def __init__(self, findings: Findings) -> None:
        self._findings, study = findings, findings.archive.study
        self._sites = np.reshape([site[:2] for site in study.sites.values()], (-1, 2))
        self._releases = np.unique([study.releases[name] for name in findings.health.heard], axis=0)
        caught = [study.recaptures[name] for name in findings.health.heard if name in study.recaptures]
        self._recaptures = np.reshape(caught, (-1, 2))
        heap, goal = findings.density.hours, findings.places.zones.destination
        visited = (_likeliest(heap, _FRAMED)[:, :2] + 0.5) * heap.cell_m
        points = np.vstack([self._sites, self._releases, self._recaptures, visited, *([goal] if goal else [])])
        low, high = points.min(axis=0), points.max(axis=0)
        width, height = np.maximum(high - low, 200) + 0.1 * max(*(high - low), 200)
        size = np.array([max(width, height / _TALLEST), max(height, width * _FLATTEST)])
        self._low, self._high, self.aspect = (low + high - size) / 2, (low + high + size) / 2, size[1] / size[0]
        self._pixel_m = size[0] / _PIXELS
        around = shapely.box(*self._low - size / 20, *self._high + size / 20)
        water = study.world.water.polygon
        self._water = shapely.simplify(around if water is None else water & around, self._pixel_m / 4)

    def overview(self) -> Any:
        figure, axes = self._sheet()
        names, entries = self._findings.places.zones.names, []
        if names:
            colours = zone_colours(len(names))
            self._paint_zones(axes, colours)
            if len(names) <= MOST_IN_A_LEGEND:
                entries = list(zip(map(swatch, colours), names, strict=True))
        legend(figure, entries + self._marks(axes, 16))
        return figure

    def density(self, heap: Heap, per: float, title: str, colours: str) -> Any:
        """Each cell's weight over `per`."""
        figure, axes = self._sheet(0.4)
        i, j, weight = _likeliest(heap, _DRAWN).T
        i, j = i.astype(int), j.astype(int)
        grid = np.full((np.ptp(j) + 1, np.ptp(i) + 1), np.nan)
        grid[j - j.min(), i - i.min()] = weight / per
        most = np.nanmax(grid)
        scale = library("colors").LogNorm(min(max(np.nanmin(grid), most / 10_000), most / 10), most)
        edges = np.array([i.min(), i.max() + 1, j.min(), j.max() + 1]) * heap.cell_m
        ramp = library("cm").ScalarMappable(cmap=colours).to_rgba(np.linspace(0.25, 1, 256), norm=False)
        ramp[:, 3] = np.linspace(0.25, 3, 256).clip(max=1)  # the water shows through where there is little
        image = axes.imshow(
            grid,
            library("colors").ListedColormap(ramp),
            scale,
            origin="lower",
            extent=edges,
            interpolation="nearest",
            zorder=2,
        )
        self._marks(axes, 5)
        bar = figure.colorbar(image, ax=axes, location="bottom", shrink=0.5, aspect=40, pad=0.03, format="{x:g}")
        bar.set_label(f"{title} in each square of {_length(heap.cell_m)}")
        return figure

    def backdrop(self, axes: Any) -> None:
        axes.set(xlim=(self._low[0], self._high[0]), ylim=(self._low[1], self._high[1]), xticks=[], yticks=[])
        axes.set(facecolor=_LAND, aspect="equal", autoscale_on=False)
        axes.spines[:].set(visible=True, color=_SHORE)
        axes.add_patch(_patch(self._water, facecolor=_WATER, edgecolor=_SHORE, linewidth=0.5))

    def _sheet(self, more_in: float = 0) -> tuple[Any, Any]:
        figure = new_figure((WIDTH_IN - 0.7) * self.aspect + 0.85 + more_in)
        self.backdrop(axes := figure.subplots())
        self._degrees(axes)
        span = self._high[0] - self._low[0]
        power = 10 ** math.floor(math.log10(span / 6))
        metres = max(step * power for step in (1, 2, 5) if step * power <= span / 6)
        axes.plot([0.02, 0.02 + metres / span], [0.04] * 2, color=MUTED, lw=2, transform=axes.transAxes, zorder=6)
        axes.annotate(_length(metres), (0.022, 0.04), (0, 5), "axes fraction", "offset points", bbox=_BACKING, zorder=6)
        return figure, axes

    def _degrees(self, axes: Any) -> None:
        """Ticks that are true along the bottom and the left edge."""
        projection, along = self._findings.archive.study.world.projection, np.linspace(self._low, self._high, 50).T
        lon = projection.unwrapped(projection.to_degrees(along[0], np.full(50, self._low[1]))[0])
        lat = projection.to_degrees(np.full(50, self._low[0]), along[1])[1]
        for axis, metres, degrees, sides in ((axes.xaxis, along[0], lon, "EW"), (axes.yaxis, along[1], lat, "NS")):
            ticks = library("ticker").MaxNLocator(6 if sides == "EW" else 4).tick_values(degrees[0], degrees[-1])
            ticks = ticks[(degrees[0] < ticks) & (ticks < degrees[-1])]
            names = [f"{abs(tick):g}°{sides[tick < 0]}" for tick in (((ticks + 180) % 360 - 180).round(6)).tolist()]
            axis.set_ticks(np.interp(ticks, degrees, metres), names, color=MUTED, fontsize=8)

    def _paint_zones(self, axes: Any, colours: Array) -> None:
        x, y = np.meshgrid(*(np.arange(*ends, self._pixel_m) for ends in zip(self._low, self._high, strict=True)))
        # A river is narrower than a pixel, so the water is drawn a little wider than it is.
        widened = shapely.buffer(self._water, 0.8 * self._pixel_m, quad_segs=2)
        near = shapely.contains_xy(shapely.buffer(widened, 2 * self._pixel_m, quad_segs=2), x, y)
        zone = self._findings.places.zones.at(np.where(near, x, np.nan), y)
        picture = colours[zone] * (1, 1, 1, 0.7) * (zone != NO_ZONE)[..., None]
        edges = x.min(), x.max(), y.min(), y.max()
        image = axes.imshow(picture, origin="lower", extent=edges, interpolation="nearest", zorder=2)
        image.set_clip_path(_patch(widened, transform=axes.transData))

    def _marks(self, axes: Any, size: float) -> list[tuple[Any, str]]:
        places, entries = self._findings.places, []
        for name, shape in places.areas.items():
            outline = axes.add_patch(_patch(shape, fill=False, edgecolor=INK, linewidth=1.1, linestyle="--", zorder=3))
            entries = [(outline, "area")]
            seen = shape & shapely.box(*self._low, *self._high)
            if len(places.areas) <= _MOST_LABELS and not seen.is_empty:
                axes.text(
                    seen.centroid.x, seen.bounds[3], label(name), color=INK, ha="center", va="center", bbox=_BACKING
                )
        goal = np.reshape(places.zones.destination or [], (-1, 2))
        for points, name, marker, colour, scale in (
            (self._sites, "receiver", "o", INK, size),
            (self._releases, "release", "^", _RELEASE, 55),
            (self._recaptures, "recapture", "s", ACCENT, 25),
            (goal, "destination", "*", ACCENT, 130),
        ):
            if len(points):
                drawn = axes.scatter(*points.T, scale, colour, marker=marker, ec="white", lw=0.5, zorder=4)
                entries.append((drawn, name))
        return entries


def _likeliest(heap: Heap, share: float) -> Array:
    """[cell, 3]: i, j and weight."""
    cells = heap.cells.sort("weight", "i", "j", descending=True).to_numpy().reshape(-1, 3)
    return cells[np.cumsum(cells[:, 2]) - cells[:, 2] <= share * cells[:, 2].sum()]


def _patch(shape: shapely.Geometry, **style: Any) -> Any:
    path = library("path").Path
    rings = shapely.get_rings(shapely.orient_polygons(shapely.get_parts(shape)))
    outline = path.make_compound_path(*(path(shapely.get_coordinates(ring), closed=True) for ring in rings))
    return library("patches").PathPatch(outline, **style)


def _length(metres: float) -> str:
    return f"{metres:g} m" if metres < 1000 else f"{metres / 1000:.3g} km"

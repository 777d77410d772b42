"""The pictures of a fit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from livetrack.extras import MissingExtraError, require
from livetrack.kalman.findings import Findings
from livetrack.kalman.pop_off import PopOffTest
from livetrack.kalman.recursions import MODELS, TAU
from livetrack.kalman.tracks import LightTrack, continuous_lon, like_input
from livetrack.kernels.arrays import Array
from livetrack.times import format_time

if TYPE_CHECKING:
    from livetrack.kalman.posterior import Chains

_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#8c564b", "#6a51a3", "#999933")
_NOMINAL, _WILD, _LAND = "#8a8a8a", "#d62728", "#e4dfd0"
_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # standard deviations, in two dimensions
_MOST_ELLIPSES, _MOST_OUTLINED, _LAND_CELLS = 1500, 30, 500
PLOTS = _MAP, _POP_OFF, _TRACE, _HISTOGRAMS = "map.png", "pop-off.png", "mcmc-trace.png", "mcmc-histograms.png"


def draw_all(found: Findings) -> Iterator[tuple[str, Any]]:
    # Names come from users, and a dollar sign in one is not mathematics.
    with require("matplotlib", "drawing plots").rc_context({"text.parse_math": False, "font.size": 9}):
        yield _MAP, _tracks_figure(found)
        if found.test:
            yield _POP_OFF, _pop_off_figure(found, found.test)
        if found.chains:
            yield _TRACE, _trace_figure(found.chains)
            yield _HISTOGRAMS, _histogram_figure(found.chains)


def _figure(width: float, height: float) -> Any:
    return require("matplotlib.figure", "drawing plots").Figure((width, height), layout="constrained")


def _tracks_figure(found: Findings) -> Any:
    figure = _figure(13, 7)
    axes = figure.subplot_mosaic([["map", "lon"], ["map", "lat"]], width_ratios=(1.25, 1))
    origin, smoothed = found.model.fixes.origin, found.total
    shown = []  # places that the map must take in
    for number, (track, rows) in enumerate(found.spans()):
        # Tracks in different conventions of longitude must share one map.
        turns = np.array([360 * round((origin[0] - origin[rows][0]) / 360), 0])
        nominal, mean = np.c_[continuous_lon(track), track.lat] + turns, smoothed.mean[rows] + turns
        filtered = found.smoothed.filtered.mean[rows] + turns if len(found.tracks) == 1 else None
        spread = np.sqrt(smoothed.covariance[rows][:, [0, 1], [0, 1]].clip(0))
        colour = _COLOURS[number % len(_COLOURS)]
        _draw_path(axes["map"], nominal, filtered, mean, found.wild[rows], colour)
        _draw_ellipses(axes["map"], mean, smoothed.covariance[rows], colour, len(origin))
        for axis, name in enumerate(("lon", "lat")):
            columns = nominal[:, axis], mean[:, axis], spread[:, axis], found.wild[rows, axis]
            _draw_series(axes[name], track, *columns, colour)
        if 1 < len(found.tracks) <= len(_COLOURS):
            box = {"facecolor": "white", "edgecolor": colour, "pad": 1.5}
            axes["map"].annotate(track.name[:30], mean[-1], (7, 7), textcoords="offset points", bbox=box, zorder=6)
        shown += [mean - _RADIUS_95 * spread, mean + _RADIUS_95 * spread, np.nanmedian(nominal, axis=0)[None]]
    _frame_map(axes["map"], np.concatenate(shown), found)
    dates = require("matplotlib.dates", "drawing plots")
    for name, title in (("lon", "Longitude"), ("lat", "Latitude")):
        axes[name].xaxis.set_major_formatter(dates.ConciseDateFormatter(axes[name].xaxis.get_major_locator()))
        axes[name].set_ylabel(f"{title} (degrees), with 95% band")
        if found.test:
            axes[name].axvline(np.datetime64(found.pop_off_time(), "s"), color="black", linestyle=":", label="Pop-off")
    for axis in (axes["map"].xaxis, axes["lon"].yaxis):
        axis.set_major_formatter(lambda lon, _: f"{like_input(found.tracks[0], np.array(lon)).round(6):g}")
    entries = {
        label: handle for one in axes.values() for handle, label in zip(*one.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False)
    name = found.tracks[0].name if len(found.tracks) == 1 else f"{len(found.tracks)} tracks"
    doubt = "" if found.estimate.converged else " (NOT converged)"
    figure.suptitle(f"{name}: {'robust ' * found.robust}{MODELS[found.model.form.model]} model{doubt}", fontsize=12)
    return figure


def _draw_path(axes: Any, nominal: Array, filtered: Array | None, mean: Array, wild: Array, colour: str) -> None:
    sound = nominal[~wild.any(axis=1)]
    axes.plot(*sound.T, ".-", color=_NOMINAL, linewidth=0.4, markersize=3, alpha=0.6, label="Nominal")
    if filtered is not None:
        axes.plot(*filtered.T, color=_COLOURS[1], linewidth=0.9, label="Filtered")
    axes.plot(*mean.T, color=colour, linewidth=1.6, label="Smoothed, with 95% ellipses")
    for end, marker, label in ((0, "v", "Release"), (-1, "s", "End")):
        axes.plot(*mean[end], marker, color="white", markeredgecolor="black", zorder=5, label=label)


def _draw_ellipses(axes: Any, mean: Array, covariance: Array, colour: str, all_fixes: int) -> None:
    """An even wash covers them all, and a few are outlined."""
    every = math.ceil(all_fixes / _MOST_ELLIPSES)
    variances, directions = np.linalg.eigh(covariance[::every])
    angles = np.linspace(0, 2 * np.pi, 60)
    rings = directions * _RADIUS_95 * np.sqrt(variances.clip(0))[:, None] @ np.array([np.cos(angles), np.sin(angles)])
    rings = mean[::every, None] + rings.transpose(0, 2, 1)
    clockwise = np.linalg.det(directions) < 0
    rings[clockwise] = rings[clockwise, ::-1]  # or overlaps would be holes
    path = require("matplotlib.path", "drawing plots").Path
    patch = require("matplotlib.patches", "drawing plots").PathPatch
    axes.add_patch(patch(path.make_compound_path_from_polys(rings), color=colour, alpha=0.12, linewidth=0))
    outlined = rings[:: math.ceil(all_fixes / every / _MOST_OUTLINED)]
    axes.plot(*outlined.T, color=colour, alpha=0.35, linewidth=0.5)


def _draw_series(
    axes: Any, track: LightTrack, nominal: Array, mean: Array, spread: Array, wild: Array, colour: str
) -> None:
    time = track.time.astype("datetime64[s]")
    axes.plot(time[~wild], nominal[~wild], ".", color=_NOMINAL, markersize=3)
    axes.fill_between(time, mean - 1.96 * spread, mean + 1.96 * spread, color=colour, alpha=0.2, linewidth=0)
    axes.plot(time, mean, color=colour)
    # Wild ones must not stretch the axis and flatten the rest.
    shown = nominal.clip(axes.dataLim.y0, axes.dataLim.y1)
    for marker, chosen in (("x", shown == nominal), ("^", shown < nominal), ("v", shown > nominal)):
        if (chosen := chosen & wild).any():
            label = "Wild" if marker == "x" else "Wild, off the scale"
            axes.plot(time[chosen], shown[chosen], marker, color=_WILD, markersize=4, label=label)


def _frame_map(axes: Any, shown: Array, found: Findings) -> None:
    """A square view of the estimates, true to scale at its middle. The nominal track may run beyond it."""
    low, high = shown.min(axis=0), shown.max(axis=0)
    middle = (low + high) / 2
    squeeze = np.array([max(math.cos(math.radians(middle[1])), 0.1), 1])
    half = np.minimum(max(0.6 * ((high - low) * squeeze).max(), 0.05) / squeeze, 180)
    (west, south), (east, north) = middle - half, middle + half
    south, north = max(south, -90), min(north, 90)
    with suppress(MissingExtraError):
        _draw_land(axes, west, east, south, north)
    for region in found.regions:
        for polygon in region.polygons:
            ring = np.array(polygon.exterior.coords)
            for turn in (-360, 0, 360):
                axes.plot(ring[:, 0] + turn, ring[:, 1], "--", color="black", linewidth=0.7, label="Regions")
    axes.set(xlim=(west, east), ylim=(south, north), aspect=1 / squeeze[0], xlabel="Longitude", ylabel="Latitude")


def _draw_land(axes: Any, west: float, east: float, south: float, north: float) -> None:
    landmask = require("roaring_landmask", "drawing land")
    mask = landmask.RoaringMask.new(landmask.LandmaskProvider.Gshhg)
    latitudes = np.linspace(south, north, _LAND_CELLS).clip(-89.9, 89.9)
    lon, lat = np.meshgrid(np.linspace(west, east, _LAND_CELLS), latitudes)
    land = mask.contains_many((lon.ravel() + 180) % 360 - 180, lat.ravel()).reshape(lon.shape)
    if land.any():
        axes.contourf(lon, lat, land, levels=(0.5, 1.5), colors=_LAND, zorder=0)


def _pop_off_figure(found: Findings, test: PopOffTest) -> Any:
    attached, popped, scan = test.comparison
    figure = _figure(10 if test.replicates else 6, 4)
    panels = figure.subplots(1, 2 if test.replicates else 1, squeeze=False)[0]
    panels[0].plot([one.values[TAU] for one in scan], [one.nll for one in scan], "o-", color=_COLOURS[0], label="Scan")
    panels[0].plot(popped.values[TAU], popped.nll, "*", color=_WILD, markersize=12, label="Final minimum")
    panels[0].axhline(attached.nll, color=_NOMINAL, linestyle="--", label="Tag on throughout")
    panels[0].set(xlabel="Pop-off (days after release)", ylabel="Negative log-likelihood")
    panels[0].set_title(f"Most likely at {format_time(found.pop_off_time())}")
    if test.replicates:
        panels[1].hist(test.replicates, bins=25, color=_COLOURS[0], label="Simulated with the tag on")
        panels[1].axvline(test.comparison.statistic, color=_WILD, label="This track")
        panels[1].set(xlabel="Likelihood ratio, -2 log R", ylabel="Tracks", title=f"p = {test.p_bootstrap:.3g}")
        panels[1].margins(y=0.25)
    for panel in panels:
        panel.legend()
    return figure


def _panels(count: int) -> tuple[Any, list[Any]]:
    rows = math.ceil(count / 3)
    figure = _figure(12, 2.2 * rows + 0.3)
    return figure, [figure.add_subplot(rows, 3, place + 1) for place in range(count)]


def _trace_figure(chains: "Chains") -> Any:
    posterior = chains.posterior
    titles = [
        f"{name}: R-hat {r_hat:.3f}, {draws:,.0f} effective draws"
        for name, r_hat, draws in zip(chains.names, posterior.r_hat, posterior.effective_draws, strict=True)
    ]
    figure, panels = _panels(len(titles) + 1)
    series = [*posterior.draws.transpose(2, 0, 1), -posterior.log_likelihoods]
    for panel, title, draws in zip(panels, [*titles, "Negative log-likelihood"], series, strict=True):
        panel.set_prop_cycle(color=_COLOURS)
        panel.plot(chains.steps, draws.T, linewidth=0.3, alpha=0.7)
        panel.locator_params("x", nbins=5)
        panel.set_title(title)
    figure.supxlabel("Step of each chain, after the warm-up")
    return figure


def _histogram_figure(chains: "Chains") -> Any:
    figure, panels = _panels(len(chains.names))
    for panel, (name, about), draws in zip(panels, chains.summary().items(), chains.posterior.draws.T, strict=True):
        panel.hist(draws.ravel(), bins=50, range=np.quantile(draws, [0.001, 0.995]), color=_COLOURS[0])
        for key, style in (("lower_95", ":"), ("median", "-"), ("upper_95", ":")):
            panel.axvline(about[key], color="black", linestyle=style, linewidth=0.9)
        panel.set(title="{}: {median:.4g} ({lower_95:.4g} to {upper_95:.4g})".format(name, **about), yticks=[])
    figure.supxlabel("Posterior draws, with their median and 95% interval")
    return figure

"""The report's charts. Each gives None if there is nothing to draw."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from livetrack.analysis.report.canvas import (
    ACCENT,
    DEATH,
    FAINT,
    GROUP_COLOURS,
    INK,
    MUTED,
    WIDTH_IN,
    date_axis,
    dates,
    label,
    legend,
    library,
    new_figure,
    swatch,
    zone_colours,
)
from livetrack.analysis.report.maps import MOST_IN_A_LEGEND, Atlas
from livetrack.analysis.report.words import MEASURES, overall, place_name
from livetrack.analysis.season.gathering import Findings
from livetrack.analysis.season.health import Sketch
from livetrack.analysis.season.places import AREA, DIED, EVERYWHERE, GONE, ZONE, Place

MOST_PLACES, _MOST_AREAS, _MOST_NAMED_FISH = 40, 12, 80
_FEWEST_FOR_A_BAND = 3  # fish, below which a band would dwarf the rest


class Panel(NamedTuple):
    title: str
    rows: pl.DataFrame
    value: str
    prefix: str = ""  # of the columns of its intervals
    percent: bool = False


def by_place(panels: Sequence[Panel]) -> Any:
    """A dot for each place and group, with a thick line for the tagged fish and a thin one for their population."""
    panels = [panel._replace(rows=panel.rows.drop_nulls(panel.value)) for panel in panels]
    panels = [panel for panel in panels if len(panel.rows)]
    places = list(dict.fromkeys(row for panel in panels for row in panel.rows.select("kind", "place").rows()))
    if not (places := places[:MOST_PLACES]):
        return None
    series = _series(panels[0].rows)
    figure = new_figure(0.8 + len(places) * (0.17 + 0.08 * len(series)) + 0.3 * (len(series) > 1))
    for axes, panel in zip(figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], panels, strict=True):
        for number, (group, colour) in enumerate(series):
            for row in _of_group(panel.rows, group).iter_rows(named=True):
                if (place := (row["kind"], row["place"])) in places:
                    y = places.index(place) + 0.6 * ((number + 0.5) / len(series) - 0.5)
                    for scope, width in (("population_", 0.9), ("", 3.2)):
                        ends = [row[f"{panel.prefix}{scope}{end}"] for end in ("low", "high")]
                        few = scope and row.get("fish_count", row.get("tagged", math.inf)) < _FEWEST_FOR_A_BAND
                        axes.plot(ends, [y, y], color=colour, linewidth=width, solid_capstyle="butt", scalex=not few)
                    axes.plot(row[panel.value], y, "o", markersize=5, color=colour, markerfacecolor="white")
        axes.set_title(panel.title)
        axes.grid(axis="x")
        axes.tick_params(left=False)
        axes.set_yticks(range(len(places)), [label(place_name(*place)) for place in places])
        axes.set_ylim(len(places) - 0.5, -0.5)
        if panel.percent:
            axes.set_xlim(0, 1.03)
            axes.xaxis.set_major_formatter("{x:.0%}")
        else:
            axes.set_xlim(left=min(axes.dataLim.x0, 0))
    _group_legend(figure, series)
    return figure


def by_date(rows: pl.DataFrame, measures: Sequence[str]) -> Any:
    if not (measures := [measure for measure in measures if measure in rows["measure"]]):
        return None
    series, figure = _series(rows), new_figure(0.6 + 1.6 * len(measures))
    for axes, measure in zip(figure.subplots(len(measures), sharex=True, squeeze=False)[:, 0], measures, strict=True):
        for group, colour in series:
            own = _of_group(rows, group).filter(pl.col("measure") == measure)
            own = own.upsample("date", every="1d") if len(own) else own
            days, few = own["date"].to_numpy(), ~(own["fish_count"].to_numpy() >= _FEWEST_FOR_A_BAND)
            axes.plot(days, own["mean"], ".-", color=colour, linewidth=1.2, markersize=4)
            band = (np.where(few, np.nan, own[f"population_{end}"].to_numpy()) for end in ("low", "high"))
            axes.fill_between(days, *band, color=colour, alpha=0.17, linewidth=0)
        _fit_to_most_bands(axes, pl.concat(_of_group(rows, group) for group, _ in series).filter(measure=measure))
        axes.set_title(MEASURES[measure])
        axes.grid(axis="y")
        date_axis(axes)
    _group_legend(figure, series)
    return figure


def whereabouts(findings: Findings) -> Any:
    """The shares of the fish in each zone, dead and gone, stacked."""
    names, rows = findings.places.zones.names, findings.tables["presence"]
    layers = [(Place(ZONE, name), colour, name) for name, colour in zip(names, zone_colours(len(names)), strict=True)]
    if not 0 < len(layers) <= MOST_IN_A_LEGEND:
        layers = [(EVERYWHERE, INK, "alive in the study area")]
    fates = [(GONE, "#cfd8de", "left the study area"), (DIED, DEATH, "dead")]
    layers += [layer for layer in fates if _at(rows, layer[0])["share"].sum()]
    if len(layers) < 2 or len(times := _at(rows, EVERYWHERE)["time"]) < 2:
        return None
    figure = new_figure(3.5)
    axes = figure.subplots()
    shares = [_at(rows, place)["share"] for place, _, _ in layers]
    axes.stackplot(times.to_numpy(), shares, colors=[layer[1] for layer in layers], linewidth=0)
    axes.margins(0)
    axes.yaxis.set_major_formatter("{x:.0%}")
    date_axis(axes)
    legend(figure, [(swatch(colour), name) for _, colour, name in layers])
    return figure


def shares_inside(findings: Findings) -> Any:
    if not (names := list(findings.places.areas)[:_MOST_AREAS]):
        return None
    figure, grid = _panels(len(names), min(len(names), 2), 1.9)
    for axes, name in zip(grid, names, strict=True):
        rows = _at(findings.tables["presence"], Place(AREA, name))
        axes.fill_between(rows["time"].to_numpy(), rows["low"], rows["high"], color=INK, alpha=0.2, linewidth=0)
        axes.plot(rows["time"].to_numpy(), rows["share"], color=INK, linewidth=1.2)
        axes.set(title=label(name), ylim=(0, None), xmargin=0)
        axes.yaxis.set_major_formatter(library("ticker").PercentFormatter(1))
        axes.grid(axis="y")
        date_axis(axes, 6)
    return figure


def timeline(findings: Findings) -> Any:
    study, heard, names = findings.archive.study, findings.health.heard, findings.places.zones.names
    if not any(map(len, heard.values())):
        return None
    fish = sorted(heard, key=lambda name: (study.fish[name].released, study.fish[name].row))
    row_in = min(0.125, 9 / len(fish))
    figure, colours = new_figure(1.3 + row_in * len(fish)), zone_colours(len(names))
    axes, plain = figure.subplots(), library("colors").to_rgba(INK)
    colour_of = {one.row: colours[names.index(one.zone)] for one in study.sites if one.zone}
    rows = pl.concat(heard[name].with_columns(y=number) for number, name in enumerate(fish))
    released = dates([study.fish[name].released for name in fish])
    if len(fish) <= _MOST_NAMED_FISH:
        ended = dates([findings.archive.end_of(study.fish[name]) for name in fish])
        axes.hlines(range(len(fish)), released, ended, FAINT, lw=0.7)
    size, marks = max(row_in * 50, 1) ** 2, [colour_of.get(row, plain) for row in rows["deployment"]]
    axes.scatter(dates(rows["time"].to_numpy()), rows["y"], size, marks, marker="|", linewidths=1.6, zorder=3)
    release = axes.scatter(released, range(len(fish)), size / 3, "black", marker=">", linewidths=0, zorder=4)
    if len(fish) <= _MOST_NAMED_FISH:
        axes.set_yticks(range(len(fish)), map(label, fish), fontsize=7)
    else:
        axes.set_ylabel("Fish, in order of release")
    axes.set(ylim=(len(fish), -1), xmargin=0.01)
    axes.tick_params(left=False)
    date_axis(axes)
    zones = list(zip(map(swatch, colours), names, strict=True)) if len(names) <= MOST_IN_A_LEGEND else []
    legend(figure, [(release, "release"), *zones])
    return figure


def each_fish(findings: Findings, atlas: Atlas, first: int, count: int) -> Any:
    """Progress towards the destination if there is one, and else some paths on a map."""
    sketches = findings.health.sketches[first : first + count]
    return _progress(findings, sketches) if findings.places.zones.destination else _paths(atlas, sketches)


def _paths(atlas: Atlas, sketches: list[Sketch]) -> Any:
    figure, grid = _panels(len(sketches), 3, WIDTH_IN / 3 * atlas.aspect + 0.25)
    for axes, sketch in zip(grid, sketches, strict=True):
        atlas.backdrop(axes)
        axes.plot(*sketch.paths, color=INK, linewidth=0.5, alpha=0.45)
        axes.plot(*sketch.paths[:, 0, 0], "^", color=ACCENT, markersize=5)
        axes.set_title(label(sketch.fish), fontsize=8)
    return figure


def _progress(findings: Findings, sketches: list[Sketch]) -> Any:
    """The axes are the same for all the fish, also those in other pictures."""
    zones, everyone = findings.places.zones, findings.health.sketches
    top_km = np.nanmax([1, *(np.nan_to_num(sketch.to_go_m).max() for sketch in everyone)]) / 1000
    span = dates([min(one.times[0] for one in everyone), max(one.times[-1] for one in everyone)])
    figure, grid = _panels(len(sketches), 5, 1.15)
    for axes, sketch in zip(grid, sketches, strict=True):
        low, middle, high = sketch.to_go_m / 1000
        times, heard = dates(sketch.times), findings.health.heard[sketch.fish]
        axes.fill_between(times, low, high, color=INK, alpha=0.22, linewidth=0)
        axes.plot(times, np.where(sketch.p_dead < 0.5, middle, np.nan), color=INK, linewidth=0.9)
        axes.plot(times, np.where(sketch.p_dead < 0.5, np.nan, middle), ":", color=DEATH, linewidth=1.1)
        places = [zones.receivers_to_go_m.get(row, np.nan) / 1000 for row in heard["deployment"]]
        axes.plot(dates(heard["time"].to_numpy()), places, ".", color=ACCENT, markersize=2.5)
        axes.set(xlim=span, ylim=(-0.03 * top_km, 1.05 * top_km))
        axes.set_title(label(sketch.fish), fontsize=8, pad=2)
        axes.tick_params(labelsize=7, labelcolor=MUTED, labelleft=axes.get_subplotspec().is_first_col())
        date_axis(axes, 3)
    return figure


def _fit_to_most_bands(axes: Any, rows: pl.DataFrame) -> None:
    """The widest, from dates with a few fish, would flatten the lines."""
    banded = rows.filter(pl.col("fish_count") >= _FEWEST_FOR_A_BAND)
    low, high = banded["population_low"].quantile(0.1), banded["population_high"].quantile(0.9)
    ends = [value for value in (*rows["mean"], low, high) if value is not None]
    if ends and (room := (max(ends) - min(ends)) / 10):
        axes.set_ylim(min(ends) - room, max(ends) + room)


def _panels(count: int, columns: int, height_in: float) -> tuple[Any, list[Any]]:
    rows = math.ceil(count / columns)
    figure = new_figure(0.1 + rows * height_in)
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _at(rows: pl.DataFrame, place: Place) -> pl.DataFrame:
    return rows.filter(pl.col("kind") == place.kind, pl.col("place") == place.name)


def _series(rows: pl.DataFrame) -> list[tuple[str | None, str]]:
    """Each group with its colour, or all the fish together if there is one group or many."""
    groups = sorted(rows["group"].drop_nulls().unique())
    return list(zip(groups, GROUP_COLOURS, strict=False)) if 1 < len(groups) <= len(GROUP_COLOURS) else [(None, INK)]


def _of_group(rows: pl.DataFrame, group: str | None) -> pl.DataFrame:
    return overall(rows) if group is None else rows.filter(pl.col("group") == group)


def _group_legend(figure: Any, series: list[tuple[str | None, str]]) -> None:
    legend(figure, [(swatch(colour), group) for group, colour in series if group])

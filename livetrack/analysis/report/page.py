"""Writing report.html and its tables."""

import logging
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import polars as pl

from livetrack.analysis.report import charts
from livetrack.analysis.report.canvas import embedded, styled
from livetrack.analysis.report.charts import Panel
from livetrack.analysis.report.listings import MOST_ROWS, listings
from livetrack.analysis.report.maps import Atlas
from livetrack.analysis.report.provenance import PARAMETERS_FILE, provenance
from livetrack.analysis.report.summary import cautions, headlines
from livetrack.analysis.report.words import MEASURES, full_date, travelled_to
from livetrack.analysis.season.gathering import Findings
from livetrack.analysis.season.places import STUDY
from livetrack.analysis.season.surroundings import CURRENT, SALINITY, TEMPERATURE
from livetrack.analysis.season.tables import write_table
from livetrack.extras import MissingExtraError
from livetrack.formats.writing import make_folder, replacing
from livetrack.study.checks import doubts, summary
from livetrack.times import format_duration, to_datetime

logger = logging.getLogger(__name__)

_FISH_IN_A_PICTURE = {True: 30, False: 12}  # with a destination, and without


def write_report(findings: Findings, out: Path) -> None:
    """The tables come first, so that they are not lost if the page cannot be made."""
    make_folder(out)
    for name, table in findings.tables.items():
        write_table(out / f"{name}.csv", table)
    facts = _facts(findings)
    for name, text in ((PARAMETERS_FILE, facts["made"].parameters_toml), ("report.html", _page(findings, facts))):
        with replacing(out / name) as partial:
            partial.write_text(text, "utf-8")


def _page(findings: Findings, facts: dict[str, Any]) -> str:
    pictures, lacking = {}, None
    try:
        with styled():
            pictures = {name: embedded(figure) for name, figure in _pictures(findings) if figure}
    except MissingExtraError as error:
        logger.warning("%s", lacking := error)
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "data"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template("report.html").render(facts, pictures=pictures, lacking=lacking)


def _facts(findings: Findings) -> dict[str, Any]:
    archive, options, tables = findings.archive, findings.options, findings.tables
    study, fish = archive.study, [archive.study.fish[name] for name in findings.health.heard]
    start, end = min(one.released for one in fish), max(map(archive.end_of, fish))
    limited = math.isfinite(options.start) or math.isfinite(options.end)
    return {
        "title": study.settings.name or study.id,
        "dates": _period(start, end),
        "period": _period(max(start, options.start), min(end, options.end)) if limited else None,
        "fish": len(fish),
        "sketched": len(findings.health.sketches),
        "receivers": len({one.receiver for one in study.deployments}),
        "detections": tables["diagnostics"]["detections"].sum(),
        "archival": sum(bool(one.archive or one.likelihood) for one in fish),
        "placed": len(findings.places.all) > 1,
        "zones": findings.places.zones.names,
        "migrating": findings.places.zones.destination is not None,
        "grouped": tables["diagnostics"]["group"].drop_nulls().n_unique() > 1,
        "preset": study.movement().preset,
        "filter": study.settings.filter,
        "options": options,
        "every": format_duration(options.every_s),
        "headlines": list(headlines(tables)),
        "cautions": list(cautions(findings)),
        "tables": listings(tables),
        "most_rows": MOST_ROWS,
        "read": summary(study, archive.logs),
        "doubts": doubts(study, archive.logs),
        "made": provenance(findings),
    }


def _period(start: float, end: float) -> str:
    return f"{full_date(to_datetime(start))} to {full_date(to_datetime(end))}"


def _pictures(findings: Findings) -> Iterator[tuple[str, Any]]:
    atlas, tables, density = Atlas(findings), findings.tables, findings.density
    yield "overview", atlas.overview()
    if len(density.hours.cells):
        yield "density", atlas.density(density.hours, density.fish, "Hours for each fish", "YlOrRd")
    if len(density.deaths.cells):
        yield "deaths", atlas.density(density.deaths, 1, "Expected deaths", "RdPu")
    yield "whereabouts", charts.whereabouts(findings)
    yield "inside", charts.shares_inside(findings)

    time, arrival, survival = (tables[name].filter(pl.col("kind") != STUDY) for name in ("time", "arrival", "survival"))
    yield "time", charts.by_place([Panel("Hours for each fish", time, "hours")])
    arrival = travelled_to(arrival)
    reached = Panel("Share that reached it", arrival, "reached", "reached_", percent=True)
    yield "arrival", charts.by_place([reached, Panel("Days from release", arrival, "days")])
    yield "survival", charts.by_place([Panel("Survival of the fish that entered", survival, "survival", percent=True)])

    measures = ["progress_m_s", "speed_m_s"]
    speeds = [Panel(MEASURES[one], tables["speed"].filter(pl.col("measure") == one), "mean") for one in measures]
    yield "speed", charts.by_place(speeds) if len(findings.places.all) > 1 else None
    yield "speed_by_date", charts.by_date(tables["speed_by_date"], measures)
    yield "water", charts.by_date(tables["water_by_date"], [TEMPERATURE, SALINITY, CURRENT])
    yield "timeline", charts.timeline(findings)
    count = _FISH_IN_A_PICTURE[findings.places.zones.destination is not None]
    for first in range(0, len(findings.health.sketches), count):
        yield f"fish {first}", charts.each_fish(findings, atlas, first, count)

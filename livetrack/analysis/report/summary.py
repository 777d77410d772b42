"""The report's first page in words: what was found, and what to be careful of."""

from collections.abc import Callable, Iterator

import polars as pl

from livetrack.analysis.report.listings import SIGNIFICANT, measure_name
from livetrack.analysis.report.words import (
    MEASURES,
    Row,
    Style,
    bracketed,
    day,
    number,
    overall,
    percent,
    tenths,
    whole,
)
from livetrack.analysis.season.gathering import Findings
from livetrack.analysis.season.health import ENOUGH_ESS
from livetrack.analysis.season.places import AREA, FATE, STUDY, ZONE
from livetrack.analysis.season.tables import Tables

ENOUGH_PARTICLES = 10_000
_MOST_NAMED, _MOST_LISTED = 3, 8
_SUSPICIOUSLY_STILL_H = 96


def headlines(tables: Tables) -> Iterator[tuple[str, str]]:
    """Each is a few words, and some sentences."""
    for row in _of(tables["arrival"], FATE):
        yield "Getting through", " ".join(_getting_through(row, tables["recapture"]))
    for row in _of(tables["survival"], STUDY):
        yield "Losses", " ".join(_losses(row, _of(tables["survival"], ZONE)))
    for row in _of(tables["time"], STUDY):
        text = f"On average, a fish was alive in the study area for {_duration(row)}."
        if zones := _of(tables["time"], ZONE):
            longest = max(zones, key=lambda one: one["hours"])
            text += f" The longest stay was in {longest['place']}: {_duration(longest)}."
        yield "Time", text
    for row in _of(tables["time"], AREA)[:_MOST_NAMED]:
        if row["share"] is not None:
            share = _ranged(row, "share", percent)
            yield row["place"], f"It held {share} of that time: {_duration(row)} for each fish."
    if len(tests := tables["comparisons"]):
        yield "Groups", _verdict(tests, "comparisons", "a difference", _difference)
    if len(tests := tables["correlations"]):
        yield "What goes with speed", _verdict(tests, "correlations", "a link", _link)


def cautions(findings: Findings) -> Iterator[str]:
    study, fish = findings.archive.study, findings.tables["diagnostics"]
    if findings.failures:
        yield f"Failed, and in no figure: {_listed([one.fish for one in findings.failures])}."
    if (particles := study.settings.filter.particles) < ENOUGH_PARTICLES:
        yield (
            f"This run used {particles:,} particles for each fish. With fewer than {ENOUGH_PARTICLES:,}, "
            "intervals tend to be too narrow."
        )
    if weak := len(fish.filter(pl.col("ess_median") < ENOUGH_ESS)):
        yield f"The tracks of {weak:,} fish mostly rest on fewer than {ENOUGH_ESS} particles; run again with more."
    if restarted := len(fish.filter(pl.col("restarts") > 0)):
        yield f"For {restarted:,} fish, no swim explained a detection, and the track jumps there."
    still = fish.filter(pl.col("stationary_h") > _SUSPICIOUSLY_STILL_H, pl.col("p_inside") > 0.5)["fish"]
    if len(still) and findings.places.zones.destination:
        yield (
            f"Taken to be alive, but last heard in one place for over {_SUSPICIOUSLY_STILL_H // 24} days, as a dead "
            f"fish or a shed tag would be: {_listed(still.to_list())}. Such a tag adds much time to its zone."
        )
    if len(doubted := fish.filter(pl.col("p_last_false") > 0.1)["fish"]):
        yield f"A lone last detection may be false, which the figures allow for: {_listed(doubted.to_list())}."
    unheard = (study.fish[name] for name in fish.filter(pl.col("detections") == 0)["fish"])
    if silent := sum(one.pings and not one.archive for one in unheard):
        yield f"Never heard: {silent:,} fish. They count in every figure, on the evidence of silence alone."
    if not findings.options.draws:
        given = study.changes.keys() & {"movement", "detection", "archival", "groups"}
        source = "a file of parameters" if given else "the study's settings and the defaults, not from a fit"
        yield f"The model's parameters come from {source}. The intervals take them as known."


def _listed(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return f"fish {', '.join(names[:_MOST_LISTED])}{more}"


def _of(table: pl.DataFrame, kind: str) -> list[Row]:
    return list(overall(table).filter(pl.col("kind") == kind).iter_rows(named=True))


def _ranged(row: Row, key: str, style: Style) -> str:
    return f"{style(row[key])}{bracketed(row, f'{key}_', style)}"


def _duration(row: Row) -> str:
    size, unit = (24, "days") if row["hours"] >= 48 else (1, "hours")
    return f"{tenths(row['hours'] / size)} {unit}{bracketed(row, '', lambda hours: tenths(hours / size))}"


def _getting_through(row: Row, route: pl.DataFrame) -> Iterator[str]:
    yield f"Of the {row['tagged']:,} fish, {_ranged(row, 'reached', percent)} reached the destination."
    if row["days"] is not None:
        yield f"They took {tenths(row['days'])} days on average, and half of them were there by {day(row['half'])}."
    for last in route.tail(1).iter_rows(named=True):
        share = percent(last["heard"] / last["tagged"])
        yield f"In the last zone, {last['zone']}, {last['heard']:,} fish ({share}) were heard."


def _losses(row: Row, zones: list[Row]) -> Iterator[str]:
    yield f"About {_ranged(row, 'died', whole)} died in the study area, or their tags stopped."
    if zones and (worst := max(zones, key=lambda one: one["died"]))["died"] >= 0.5:
        yield f"The zone with the most was {worst['place']}, with {_ranged(worst, 'died', whole)}."
    if row["remaining"] >= 0.5:
        yield f"Still alive in the study area at the end: about {whole(row['remaining'])}."


def _difference(row: Row) -> str:
    means = f"{number(row['mean'])} in {row['group']}, against {number(row['other_mean'])} in {row['other']}"
    return f"{measure_name(row)}: {means}."


def _link(row: Row) -> str:
    cause = MEASURES[row["against"]].partition(" (")[0].lower()
    return f"{MEASURES[row['measure']]} {'rises' if row['tau'] > 0 else 'falls'} with {cause}, {row['level']}."


def _verdict(tests: pl.DataFrame, kind: str, effect: str, describe: Callable[[Row], str]) -> str:
    clear = tests.filter(pl.col("p_holm") < SIGNIFICANT).sort("p", maintain_order=True)
    if clear.is_empty():
        return f"None of the {kind} shows {effect} beyond what chance would give."
    named = " ".join(map(describe, clear.head(_MOST_NAMED).iter_rows(named=True)))
    return f"There is {effect} in {len(clear)} of {len(tests)} {kind}. {named}"

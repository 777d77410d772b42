"""The simulators' commands, which `livetrack` finds through entry points."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from livetrack.errors import InputError
from livetrack.times import parse_duration

logger = logging.getLogger(__name__)

Seed = Annotated[int, typer.Option(metavar="N", min=0, help="The random seed.")]


class Scenario(StrEnum):
    smolt = "smolt"
    basin = "basin"


def simulate(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    scenario: Annotated[Scenario, typer.Option(help="What to simulate.")] = Scenario.smolt,
    seed: Seed = 0,
    count: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=10_000, help="The number of fish: 30 smolts, or 4 in the basin."),
    ] = None,
    days: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=730, help="The length of the study: 18, or 100 in the basin.")
    ] = None,
    moored: Annotated[
        int | None, typer.Option(metavar="N", min=0, max=1000, help="Tags moored in the basin: 2.")
    ] = None,
    acoustic: Annotated[bool, typer.Option("--acoustic", help="Give the basin's fish acoustic tags as well.")] = False,
    disc: Annotated[bool, typer.Option("--disc", help="The basin's fish take a uniform daily step in a disc.")] = False,
) -> None:
    """Write a synthetic study, with its true positions."""
    from livetrack_simulators import basin, nordfjord

    if scenario is Scenario.basin:
        counts = {"fish": count or 4, "days": days or 100, "moored": 2 if moored is None else moored}
        basin.simulate(folder, seed=seed, acoustic=acoustic, kind="disc" if disc else "cod", **counts)
    elif moored is not None or acoustic or disc:
        raise InputError("--moored, --acoustic and --disc need --scenario basin")
    else:
        nordfjord.simulate(folder, seed=seed, fish=count or 30, days=days or 18)
    logger.info("a simulated %s study is in %s", scenario, folder)


def demo(
    duration: Annotated[
        str | None, typer.Option(metavar="60s", help="Stop this long after the first estimate.")
    ] = None,
    http: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The map's address; by default 127.0.0.1:8000, or a free port."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Track a simulated smolt run through a broker and the service, with a guided boat and a live map."""
    from livetrack_services.addresses import Address
    from livetrack_services.signals import run_until_signalled
    from livetrack_simulators.demo import run_demo

    seconds = parse_duration(duration) if duration else None
    run_until_signalled(run_demo(seconds, Address.parse(http, "--http") if http else None, seed))

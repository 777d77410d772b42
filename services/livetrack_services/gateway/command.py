"""The `gateway` command, which `livetrack` finds through an entry point."""

import re
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from livetrack.errors import InputError
from livetrack.times import parse_duration

if TYPE_CHECKING:
    from livetrack_services.gateway.prompts import Prompt

_USUAL_BAUD = {"thelma": 115_200, "vr2c": 9600, "rxlive": 115_200}


def gateway(
    source_name: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A serial port, tcp://HOST:PORT, or a file that grows.")
    ],
    format_: Annotated[str, typer.Option("--format", metavar="thelma|vr2c|rxlive", help="What the receiver speaks.")],
    study: Annotated[str, typer.Option(metavar="ID", help="The study's id.")],
    broker: Annotated[str, typer.Option(metavar="URL", help="Such as mqtts://broker.example.org.")],
    spool: Annotated[Path, typer.Option(metavar="DIR", help="Where records wait until the broker has them.")],
    spool_mb: Annotated[int, typer.Option(metavar="N", min=1, help="The most that may wait, in megabytes.")] = 500,
    device: Annotated[
        str | None, typer.Option(metavar="NAME", help="This gateway's name in topics; by default the host's.")
    ] = None,
    baud: Annotated[
        int | None, typer.Option(metavar="N", min=50, max=4_000_000, help="By default 115200, or 9600 for vr2c.")
    ] = None,
    poll: Annotated[
        list[str] | None, typer.Option(metavar="SERIAL", help="Ask this VR2C or Rx-LIVE for its records. Repeatable.")
    ] = None,
    poll_every: Annotated[str, typer.Option(metavar="DURATION", help="The time between polls.")] = "1min",
    set_clock: Annotated[bool, typer.Option("--set-clock", help="Keep a Thelma receiver on this host's time.")] = False,
) -> None:
    """Send a receiver's output to a broker, through a spool on disk."""
    import socket

    from livetrack.formats.wire.parsers import format_name
    from livetrack_services.addresses import Broker
    from livetrack_services.gateway.reader import Reader
    from livetrack_services.gateway.sender import relay
    from livetrack_services.gateway.sources import choose_source
    from livetrack_services.gateway.spool import Spool
    from livetrack_services.signals import run_until_signalled
    from livetrack_services.topics import Topics, check_name

    if (name := format_name(format_)) not in _USUAL_BAUD:
        raise InputError(f"{name} frames come from a LoRaWAN server; bridge its uplinks to raw/{name}/<device> instead")
    device = socket.gethostname() if device is None else device
    check_name(study, "--study")
    check_name(device, "--device")
    target, prompts = Broker.parse(broker), _prompts(name, poll or [], poll_every, set_clock)
    source = choose_source(source_name, baud or _USUAL_BAUD[name], two_way=bool(poll or set_clock))
    with closing(Spool(spool, spool_mb * 1_000_000)) as waiting:
        run_until_signalled(relay(Reader(source, name, device, waiting, prompts), waiting, target, Topics(study)))


def _prompts(name: str, serials: list[str], every: str, set_clock: bool) -> "Prompt | None":
    from livetrack_services.gateway.prompts import ClockSetter, Poller

    if set_clock and name != "thelma":
        raise InputError("--set-clock is for Thelma receivers")
    if serials and name == "thelma":
        raise InputError("--poll is for a VR2C or an Rx-LIVE; Thelma receivers speak without being asked")
    for serial in serials:
        if not re.fullmatch(r"[0-9]{6}", serial):
            raise InputError(f"--poll takes a receiver's serial of six digits, not {serial[:20]!r}")
    if (every_s := parse_duration(every)) < max(2 * len(serials), 1):
        raise InputError("--poll-every must leave each receiver at least 2s to answer")
    return ClockSetter() if set_clock else Poller(serials, every_s) if serials else None

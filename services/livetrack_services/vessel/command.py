"""The `vessel` command, which `livetrack` finds through an entry point."""

from typing import TYPE_CHECKING, Annotated

import typer

from livetrack.errors import InputError
from livetrack.times import parse_duration

if TYPE_CHECKING:
    from livetrack_services.vessel.ports import Device, Port

_NMEA_BAUD, _MAVLINK_BAUD = 4800, 57_600
_PORT = "udp://HOST:PORT to listen on, tcp://HOST:PORT, or a serial port"


def vessel(
    name: Annotated[str, typer.Argument(metavar="NAME", help="This vessel's name in topics.")],
    study: Annotated[str, typer.Option(metavar="ID", help="The study's id.")],
    broker: Annotated[str, typer.Option(metavar="URL", help="Such as mqtts://broker.example.org.")],
    nmea: Annotated[str | None, typer.Option(metavar="PORT", help=f"A GPS's RMC or GGA: {_PORT}.")] = None,
    mavlink: Annotated[str | None, typer.Option(metavar="PORT", help=f"An ArduPilot boat to steer: {_PORT}.")] = None,
    nmea_out: Annotated[
        str | None, typer.Option(metavar="PORT", help="A plotter, for the fish. UDP is sent to this address.")
    ] = None,
    rmb: Annotated[
        bool, typer.Option("--rmb", help="Send the waypoint as RMB too. It can steer an autopilot.")
    ] = False,
    receiver: Annotated[
        str | None, typer.Option(metavar="SERIAL", help="The receiver on board, if it is listening.")
    ] = None,
    targets: Annotated[int, typer.Option(metavar="N", min=0, max=100, help="The nearest fish to show.")] = 20,
    baud: Annotated[
        int | None, typer.Option(metavar="N", min=50, max=4_000_000, help="By default 4800, or 57600 for MAVLink.")
    ] = None,
    out_baud: Annotated[
        int, typer.Option(metavar="N", min=50, max=4_000_000, help="Of a plotter on a port of its own.")
    ] = _NMEA_BAUD,
    system: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=255, help="The boat's MAVLink id; by default the first heard.")
    ] = None,
    every: Annotated[str, typer.Option(metavar="DURATION", help="The time between positions sent.")] = "5s",
    timeout: Annotated[
        str, typer.Option(metavar="DURATION", help="Stop if the broker takes longer to confirm a position.")
    ] = "10s",
) -> None:
    """Link a boat to the service: its position out, and fish and waypoints in. It avoids no collisions."""
    from livetrack_services.addresses import Broker
    from livetrack_services.signals import run_until_signalled
    from livetrack_services.topics import Topics, check_name
    from livetrack_services.vessel.autopilot import Autopilot
    from livetrack_services.vessel.bridge import Bridge
    from livetrack_services.vessel.plotter import Gps, Plotter
    from livetrack_services.vessel.ports import choose_port
    from livetrack_services.vessel.radio import Radio

    for option, text in (("NAME", name), ("--study", study), ("--receiver", receiver)):
        if text is not None:
            check_name(text, option)
    if bool(nmea) == bool(mavlink):
        raise InputError("give either --nmea or --mavlink, for the vessel's position")
    if rmb and (mavlink or not nmea_out):
        raise InputError("--rmb needs --nmea-out, and cannot share the helm with --mavlink")
    every_s, timeout_s = parse_duration(every), parse_duration(timeout)
    if not (0 < every_s <= 60 and 0 < timeout_s <= 30):
        raise InputError("--every is from 1s to 60s, and --timeout from 1s to 30s")
    if mavlink and mavlink == nmea_out:
        raise InputError("--nmea-out cannot be the autopilot's port")

    bridge, target = Bridge(), Broker.parse(broker)
    ports: list[tuple[Port, list[Device]]] = [
        (choose_port(mavlink, "--mavlink", baud or _MAVLINK_BAUD, listens=True), [Autopilot(bridge, system)])
        if mavlink
        else (choose_port(nmea or "", "--nmea", baud or _NMEA_BAUD, listens=True), [Gps(bridge)])
    ]
    if nmea_out:
        if nmea_out != nmea:
            ports.append((choose_port(nmea_out, "--nmea-out", out_baud, listens=False), []))
        ports[-1][1].append(Plotter(bridge, targets, steers=rmb))
    radio = Radio(bridge, Topics(study), name, receiver, every_s=every_s, timeout_s=timeout_s)
    run_until_signalled(radio.run(target, ports, estimates=bool(nmea_out and targets)))

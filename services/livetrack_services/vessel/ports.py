"""The connections on board, and the thread that tends each. A port raises OSError when it fails."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from typing import Any, Protocol

from livetrack.errors import InputError
from livetrack_services.addresses import Address
from livetrack_services.gateway.sources import WAIT_S, GrowingFile, SerialPort, Socket, choose_source
from livetrack_services.vessel.bridge import Bridge

logger = logging.getLogger(__name__)

Write = Callable[[bytes], None]
_RETRY_S, _SENDERS_REMEMBERED_S = 1.0, 30.0


class Datagrams:
    """UDP. One that listens answers those that it has lately heard from; one that does not sends to its address."""

    def __init__(self, address: Address, *, listens: bool) -> None:
        self.name, self._address, self._listens = f"udp://{address}", address, listens
        self._senders: dict[Any, float] = {}

    def open(self) -> None:
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in self._address.host else socket.AF_INET, socket.SOCK_DGRAM
        )
        self._socket.settimeout(WAIT_S)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        try:
            self._socket.bind(self._address) if self._listens else self._socket.connect(self._address)
        except OSError:
            self._socket.close()
            raise

    def read(self) -> bytes:
        # A refusal only says that nobody was there for an earlier datagram.
        with suppress(TimeoutError, ConnectionError):
            data, sender = self._socket.recvfrom(1 << 16)
            now = time.monotonic()
            self._senders = {one: heard for one, heard in self._senders.items() if now - heard < _SENDERS_REMEMBERED_S}
            self._senders[sender] = now
            return data
        return b""

    def write(self, data: bytes) -> None:
        with suppress(ConnectionError):
            if not self._listens:
                self._socket.send(data)
            for sender in self._senders if self._listens else ():
                self._socket.sendto(data, sender)

    def close(self) -> None:
        self._socket.close()


Port = Datagrams | SerialPort | Socket


class Device(Protocol):
    def hear(self, data: bytes) -> None: ...

    def speak(self, write: Write) -> None:
        """Called at least five times a second."""

    def leave(self, write: Write) -> None:
        """The last words, when the link stops."""


def choose_port(name: str, option: str, baud: int, *, listens: bool) -> Port:
    if name.startswith("udp://"):
        return Datagrams(Address.parse(name.removeprefix("udp://").rstrip("/"), option), listens=listens)
    with suppress(InputError):
        if not isinstance(port := choose_source(name, baud, two_way=True), GrowingFile):
            return port
    raise InputError(f"{option} is udp://HOST:PORT, tcp://HOST:PORT or a serial port, not {name[:60]!r}")


def tend(port: Port, devices: Sequence[Device], bridge: Bridge, stop: threading.Event) -> None:
    """It has a thread of its own, so no trouble with the broker can keep it from stopping the vessel."""
    while not stop.is_set():
        try:
            port.open()
            with closing(port):
                logger.info("using %s", port.name)
                try:
                    while not stop.is_set():
                        data = port.read()
                        for device in devices:
                            device.hear(data)
                            device.speak(port.write)
                finally:
                    for device in devices:
                        device.leave(port.write)
        except OSError as error:
            bridge.warn(f"cannot use {port.name}: {error.strerror or error}", "trying again each second")
            stop.wait(_RETRY_S)

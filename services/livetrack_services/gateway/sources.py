"""Where a receiver's bytes come from. A source raises OSError when it fails, and is then opened again."""

import os
import re
import socket
import stat
import time
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

import serial

from livetrack.errors import InputError
from livetrack_services.addresses import Address

WAIT_S = 0.2
_READ_BYTES = 1 << 16
_TAIL_BYTES = 256
_CONNECT_S = 5
_KEEPALIVE = {"TCP_KEEPIDLE": 60, "TCP_KEEPINTVL": 10, "TCP_KEEPCNT": 6}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")


class _Port(serial.Serial):
    def _reset_input_buffer(self) -> None:
        """pyserial would discard what is waiting when the port opens."""


class SerialPort:
    def __init__(self, name: str, baud: int) -> None:
        self.name, self._baud = name, baud

    def open(self) -> None:
        try:
            self._port = _Port(self.name, self._baud, timeout=WAIT_S, write_timeout=2, exclusive=True)
        except Exception as error:  # a port that goes while it is being set up raises termios.error or ValueError
            raise OSError(str(error)) from None

    def read(self) -> bytes:
        return self._port.read(self._port.in_waiting or 1)

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


class Socket:
    """A connection to a server, such as a serial-to-Ethernet adapter."""

    def __init__(self, address: Address) -> None:
        self.name, self._address = f"tcp://{address}", address

    def open(self) -> None:
        self._socket = socket.create_connection(self._address, _CONNECT_S)
        self._socket.settimeout(WAIT_S)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # An adapter that loses power says nothing, just like a quiet receiver.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        for option, value in _KEEPALIVE.items():
            with suppress(AttributeError, OSError):
                self._socket.setsockopt(socket.IPPROTO_TCP, getattr(socket, option), value)

    def read(self) -> bytes:
        try:
            data = self._socket.recv(_READ_BYTES)
        except TimeoutError as error:
            if error.errno:  # the connection's own, and not the short wait for data
                raise
            return b""
        if not data:
            raise OSError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class Bookmark(NamedTuple):
    """A place in a file, which is known by the bytes before it: names change, and inodes are used again."""

    offset: int = 0
    tail: bytes = b""

    def is_in(self, file: BinaryIO) -> bool:
        """Leaves the file at the place, if so."""
        file.seek(self.offset - len(self.tail))
        return file.read(len(self.tail)) == self.tail


class GrowingFile:
    """A file and the files that it is rotated to, as one stream."""

    def __init__(self, path: Path) -> None:
        self.name, self._path, self.bookmark = str(path), path, Bookmark()

    def open(self) -> None:
        if not self._resume():
            self._file = self._path.open("rb", buffering=0)

    def read(self) -> bytes:
        # The writer has moved on once the new file has something, so a read after this look gets all of the old one.
        superseded = self._is_superseded()
        if not self.bookmark.is_in(self._file):
            earlier = self._file
            if not self._resume():
                self.bookmark = Bookmark()
                raise OSError("it was truncated or replaced, and no rotated copy is beside it; starting from its top")
            if earlier is not self._file:
                earlier.close()
        elif data := self._file.read(_READ_BYTES):
            self.bookmark = Bookmark(self.bookmark.offset + len(data), (self.bookmark.tail + data)[-_TAIL_BYTES:])
            return data
        elif superseded:
            finished = os.fstat(self._file.fileno()).st_mtime_ns
            following = next((path for changed, path in self._rotated() if changed > finished), self._path)
            file = following.open("rb", buffering=0)
            self._file.close()
            self._file, self.bookmark = file, Bookmark()
        else:
            time.sleep(WAIT_S)
        return b""

    def close(self) -> None:
        self._file.close()

    def _resume(self) -> bool:
        """Go to the bookmark, in whichever file has it."""
        if not self.bookmark.offset:
            return False
        for path in [self._path, *(path for _, path in reversed(self._rotated()))]:
            with suppress(FileNotFoundError):
                file = path.open("rb", buffering=0)
                if self.bookmark.is_in(file):
                    self._file = file
                    return True
                file.close()
        return False

    def _is_superseded(self) -> bool:
        try:
            named = self._path.stat()
        except FileNotFoundError:
            return False
        return named.st_size > 0 and not os.path.samestat(named, os.fstat(self._file.fileno()))

    def _rotated(self) -> list[tuple[int, Path]]:
        """Such as log.1 and log-20240501, by when they were last changed."""
        found = []
        for path in self._path.parent.iterdir():
            if re.fullmatch(re.escape(self._path.name) + r"[-._].+", path.name) and path.suffix not in _COMPRESSED:
                with suppress(FileNotFoundError):
                    if stat.S_ISREG((about := path.stat()).st_mode):
                        found.append((about.st_mtime_ns, path))
        return sorted(found)


Source = SerialPort | Socket | GrowingFile


def choose_source(name: str, baud: int, *, two_way: bool) -> Source:
    """A port or a file need not be there yet."""
    if name.startswith("tcp://"):
        return Socket(Address.parse(name.removeprefix("tcp://").rstrip("/"), "tcp://"))
    if "://" in name:
        raise InputError("the source is a serial port, tcp://HOST:PORT or a file, and no other kind of URL")
    path = Path(name)
    is_port = path.is_char_device() if path.exists() else re.match(r"/dev/(?!shm/)|COM\d+$", name, re.IGNORECASE)
    if is_port:
        return SerialPort(name, baud)
    if path.exists() and not path.is_file():
        raise InputError(f"{name}: this is neither a serial port nor an ordinary file")
    if two_way:
        raise InputError(f"{name}: --poll and --set-clock need a serial port or a socket, not a file")
    return GrowingFile(path.absolute())

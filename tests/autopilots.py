"""A boat's autopilot on loopback, as ArduPilot Rover's documents describe it, and the link that talks to it."""

import math
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress

from pymavlink.dialects.v20 import ardupilotmega as mavlink

from tests.helpers import PLANE, command

GUIDED, HOLD = 15, 4


class Rover:
    """It keeps to its last position target for ever, and takes no notice of one outside guided mode."""

    def __init__(self, port, x, y, speed_m_s):
        self.position, self.target, self.mode, self.received = complex(x, y), None, HOLD, []
        self.targets = []  # each with where the boat was when it came
        self._speed, self._codec = speed_m_s, mavlink.MAVLink(self, 7, 1)
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.connect(("127.0.0.1", port))
        self._socket.settimeout(0.05)
        self._stop, self._thread = threading.Event(), threading.Thread(target=self._run)
        self._thread.start()

    def write(self, data):
        with suppress(ConnectionError):
            self._socket.send(data)

    @property
    def is_still(self):
        return self.target is None or abs(self.target - self.position) < 0.1

    def _run(self):
        last = time.monotonic()
        while not self._stop.is_set():
            with suppress(TimeoutError, ConnectionError):
                for message in self._codec.parse_buffer(self._socket.recv(4096)) or ():
                    self._take(message)
            if (seconds := time.monotonic() - last) < 0.05:
                continue
            last, to_go = last + seconds, 0 if self.is_still else self.target - self.position
            self.position += (move := to_go and to_go / abs(to_go) * min(abs(to_go), self._speed * seconds))
            lon, lat = (round(angle * 1e7) for angle in PLANE.to_degrees(self.position.real, self.position.imag))
            north, east = (math.trunc(100 * part / seconds) for part in (move.imag, move.real))
            self._codec.heartbeat_send(mavlink.MAV_TYPE_SURFACE_BOAT, 3, 129, self.mode, 4)
            self._codec.global_position_int_send(0, lat, lon, 0, 0, north, east, 0, 0)

    def _take(self, message):
        self.received.append(message)
        if message.get_type() == "SET_POSITION_TARGET_GLOBAL_INT" and message.target_system == 7:
            place = complex(*PLANE.to_metres(message.lon_int / 1e7, message.lat_int / 1e7))
            self.targets.append((place, self.position))
            if self.mode == GUIDED:
                self.target = place if message.type_mask == 3580 else None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._socket.close()


class Link:
    """`livetrack vessel` in a process of its own."""

    def __init__(self, folder, url, *options):
        self._log = folder / "vessel.log"
        with self._log.open("w") as log:
            line = command("vessel", "boat", "--study", "test", "--broker", url, "--every", "1s", *options)
            self.process = subprocess.Popen(line, stderr=log)

    @property
    def log(self):
        return self._log.read_text()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.process.send_signal(signal.SIGTERM)
        status = self.process.wait(40)
        print(self.log)
        assert failure or (status == 0 and "Traceback" not in self.log)

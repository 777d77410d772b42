"""An ArduPilot boat, over MAVLink. It is given targets only while its operator has it armed and in guided mode.

Nothing here arms it or changes its mode. A position target never times out, so each one is followed by a stop.
"""

import logging
import math
import time
from typing import Any

from livetrack.extras import require
from livetrack_services.vessel.bridge import Bridge, Fix
from livetrack_services.vessel.course import Place
from livetrack_services.vessel.ports import Write

logger = logging.getLogger(__name__)

GUIDED = 15  # Rover's number for it; other firmware means something else by it
POSITION_ONLY, VELOCITY_ONLY = 0x0DFC, 0x0DE7
_HEARTBEAT_LASTS_S, _QUIET_S = 5.0, 10.0
_BETWEEN_BEATS_S, _BETWEEN_TARGETS_S, _BETWEEN_STOPS_S = 1.0, 3.0, 0.5
_STOPS = 3  # at the least, since nothing acknowledges a target
_UNDER_WAY_M_S = 0.5
_POSITION_INTERVAL_US = 500_000


class Autopilot:
    def __init__(self, bridge: Bridge, system: int | None) -> None:
        self._dialect = require("pymavlink.dialects.v20.common", "talking to an autopilot")
        self._codec = self._dialect.MAVLink(None, system or 1, self._dialect.MAV_COMP_ID_ONBOARD_COMPUTER)
        self._codec.robust_parsing = True
        self._bridge, self._system, self._component = bridge, system, 0
        self._guided, self._armed = False, False
        self._started = time.monotonic()
        self._heard = self._last_beat = self._last_sent = -math.inf
        self._target: Place | None = None
        self._stop_at: Place | None = None
        self._stops_owed: int | None = None  # until it is known whether an earlier link left the boat under way

    def hear(self, data: bytes) -> None:
        for message in self._codec.parse_buffer(data) or () if data else ():
            sender = message.get_srcSystem(), message.get_srcComponent()
            if message.get_type() == "HEARTBEAT" and self._system in (None, sender[0]):
                self._take_heartbeat(message)
            elif message.get_type() == "GLOBAL_POSITION_INT" and sender == (self._system, self._component):
                self._take_position(message)

    def speak(self, write: Write) -> None:
        now, leg = time.monotonic(), self._bridge.leg()
        if now - self._last_beat >= _BETWEEN_BEATS_S:
            self._last_beat = now
            self._beat(write)
        if not self._guided:  # leaving the mode ends its target
            self._target, self._stops_owed = None, 0 if self._component else None
        elif leg and self._armed and now - self._heard <= _HEARTBEAT_LASTS_S:
            if leg.end != self._target or now - self._last_sent >= _BETWEEN_TARGETS_S:
                self._target = leg.end
                self._send_target(write, leg.end)
        else:
            self._stop(write)

    def leave(self, write: Write) -> None:
        if self._guided and (self._target or self._stops_owed):
            fix = self._bridge.fix
            for _ in range(_STOPS):
                self._send_target(write, fix and fix.place)

    def _take_heartbeat(self, message: Any) -> None:
        names = self._dialect
        if message.autopilot == names.MAV_AUTOPILOT_INVALID:  # a ground station or a camera
            return
        boats = names.MAV_TYPE_SURFACE_BOAT, names.MAV_TYPE_GROUND_ROVER
        if message.autopilot != names.MAV_AUTOPILOT_ARDUPILOTMEGA or message.type not in boats:
            self._bridge.warn(
                "a vehicle is not ArduPilot Rover, and is left alone", f"system {message.get_srcSystem()}"
            )
            return
        state = message.custom_mode == GUIDED, bool(message.base_mode & names.MAV_MODE_FLAG_SAFETY_ARMED)
        if not self._component or state != (self._guided, self._armed):
            words = ("in" if state[0] else "not in", "armed" if state[1] else "not armed")
            logger.info("autopilot %d is %s guided mode, and %s", message.get_srcSystem(), *words)
        self._system = self._codec.srcSystem = message.get_srcSystem()
        self._component, self._heard, (self._guided, self._armed) = message.get_srcComponent(), time.monotonic(), state

    def _take_position(self, message: Any) -> None:
        lon, lat = message.lon / 1e7, message.lat / 1e7
        if (lon or lat) and abs(lon) <= 180 and abs(lat) <= 90:  # it sends zeros until it has a fix
            self._bridge.take_fix(Fix(time.time(), Place(lon, lat), complex(message.vx, message.vy) / 100))

    def _beat(self, write: Write) -> None:
        names, codec = self._dialect, self._codec
        kind = names.MAV_TYPE_ONBOARD_CONTROLLER, names.MAV_AUTOPILOT_INVALID
        self._send(write, codec.heartbeat_encode(*kind, 0, 0, names.MAV_STATE_ACTIVE))
        if time.monotonic() - max(self._heard, self._started) > _QUIET_S:
            self._bridge.warn("no autopilot is heard", "check --mavlink and --baud")
        elif self._component and self._bridge.fix is None:
            wanted = names.MAV_CMD_SET_MESSAGE_INTERVAL, 0, names.MAVLINK_MSG_ID_GLOBAL_POSITION_INT
            ask = codec.command_long_encode(self._system, self._component, *wanted, _POSITION_INTERVAL_US, *[0] * 5)
            self._send(write, ask)

    def _stop(self, write: Write) -> None:
        """Say it until the boat is seen to have stopped, and then leave the boat to its operator."""
        fix = self._bridge.fix
        under_way = fix is None or abs(fix.velocity) > _UNDER_WAY_M_S
        if self._target or (self._stops_owed is None and fix and under_way):
            self._target, self._stop_at, self._stops_owed, self._last_sent = None, fix and fix.place, _STOPS, -math.inf
        elif self._stops_owed is None and fix:
            self._stops_owed = 0
        if self._stops_owed and time.monotonic() - self._last_sent >= _BETWEEN_STOPS_S:
            # A boat that missed the stop, and has gone on, must not turn back for it.
            if fix is None or self._stop_at is None or abs(fix.place.offset_to(self._stop_at)) > 10:
                self._stop_at = fix and fix.place
            self._send_target(write, self._stop_at)
            self._stops_owed = max(self._stops_owed - 1, under_way)

    def _send_target(self, write: Write, place: Place | None) -> None:
        """Without a place, a speed of nothing."""
        lat, lon = (round(place.lat * 1e7), round(place.lon * 1e7)) if place else (0, 0)
        mask, frame = POSITION_ONLY if place else VELOCITY_ONLY, self._dialect.MAV_FRAME_GLOBAL_RELATIVE_ALT_INT
        encode = self._codec.set_position_target_global_int_encode
        self._send(write, encode(0, self._system, self._component, frame, mask, lat, lon, *[0] * 9))
        self._last_sent = time.monotonic()

    def _send(self, write: Write, message: Any) -> None:
        packed, self._codec.seq = message.pack(self._codec), (self._codec.seq + 1) % 256
        write(packed)

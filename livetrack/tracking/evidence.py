"""One fish's records, as the steps and observations that its filter takes."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from statistics import fmean
from typing import NamedTuple

from livetrack.kernels.arrays import Raster
from livetrack.models.acoustic import Blend, Hearing, Passage, Site
from livetrack.models.observation import FIX_REACH, NO_SILENCE, Fix, Observation, Target
from livetrack.models.sensing import DeepEnough
from livetrack.study.fish import DEPTH, Code, Fish
from livetrack.study.receivers import Deployment
from livetrack.tracking.carried import Station, carried
from livetrack.tracking.listening import FOREVER, Listening
from livetrack.tracking.log import Heard, Log, spelt
from livetrack.tracking.models import Models
from livetrack.tracking.schedule import Schedule
from livetrack.tracking.soundings import Soundings, Summaries

SAME_PING_S = 2.0  # receivers whose clocks are corrected log one ping within this time
_FAR_SPREADS = 6  # of a fish's usual movement
_LANDING = 20  # particles, within the error of a known position


class Ping(NamedTuple):
    """A detection, placed and on true time. A tag's own fix counts as one, with no receiver and with an error."""

    time: float
    receiver: str
    tag: str
    logged: float
    site: Site
    depth_m: float = 0.0  # if the tag sent it
    sd_m: float = 0.0

    @property
    def key(self) -> tuple[float, str, str]:
        """What tells it apart in a log."""
        return self.logged, self.receiver, self.tag


class Sighting(NamedTuple):
    """What puts a fish somewhere in one step: detections close together, or a known position."""

    step: int
    target: Target
    pings: tuple[Ping, ...] = ()
    fix: Fix | None = None  # a recapture, which is never doubted

    @property
    def is_uplink(self) -> bool:
        return bool(self.pings) and all(ping.sd_m for ping in self.pings)


class Weighing(NamedTuple):
    """All that one step is weighed by."""

    silence: Raster
    observations: Sequence[Observation]
    log_factor: float = 0.0


class Evidence:
    def __init__(
        self, models: Models, fish: Fish, log: Log, listening: Listening, summaries: Summaries | None = None
    ) -> None:
        self.soundings = Soundings(models, fish, log, summaries)
        self._schedule = Schedule(models.step_s, None, fish.released, fish.ends)
        self._models, self._study, self._fish, self._log = models, models.study, fish, log
        self._listening, self._step_s = listening, models.step_s
        self._hearing, self._carried = models.hearing(fish), carried(models.study, log)
        self._max_speed = models.movement(fish).parameters.max_speed_m_s
        self._spread_m = models.movement(fish).spread_m
        self._counting: tuple[range, bytes] = range(0), b""
        if not fish.pings:
            self._counting = range(-FOREVER, FOREVER), bytes(len(self._hearing.sites))

    def step_of(self, time: float) -> int:
        """Step k runs from just after k - 1 to k step lengths since 1970."""
        return math.ceil(time / self._step_s)

    def sightings(self, first: int, last: int, until: float = math.inf) -> list[list[Sighting]]:
        """For each of these steps that has any, its sightings: more than one if they cannot all be true."""
        by_step: dict[int, list[Ping]] = defaultdict(list)
        start_step = math.floor(self._fish.released / self._step_s)
        for step, ping in self._pings(first, last, until):
            if first <= max(step, start_step + 1) <= last:
                by_step[max(step, start_step + 1)].append(ping)
        found = {
            step: [self._sighting(step, group) for group in self._groups(pings)] for step, pings in by_step.items()
        }
        recapture = self._fish.recapture
        if recapture and recapture.time <= until and self._models.sensing.parameters.recapture == "once":
            step = max(self.step_of(recapture.time), start_step + 1)
            if first <= step <= last:
                fix = Fix(*self._study.recaptures[self._fish.id], recapture.sd_m)
                # A recapture is never doubted, so only what fits it may join it. The rest is set aside.
                others = found.get(step, [])
                joined = next((one for one in others if self._could_precede(one, fix, recapture.time)), None)
                found[step] = [Sighting(step, fix.target, joined.pings if joined else (), fix)]
                found[step] += [one for one in others if one is not joined]
        return [found[step] for step in sorted(found)]

    def resized(self, sighting: Sighting) -> Sighting:
        """One that was made under other parameters, with the target that these ranges give it."""
        return sighting if sighting.fix else self._sighting(sighting.step, sighting.pings)

    def silence(self, step: int) -> tuple[Raster, int]:
        """The silence field of a step without detections, and the last step that has the same one."""
        listening = self._listening_in(step)
        return self._hearing.silence(listening), self._counting[0][-1]

    def unsighted(self, first: int, last: int) -> dict[int, list[Observation]]:
        """By step, what is observed without a sighting: the silence of moving receivers, and an archival record."""
        found = self.soundings.observations(first, last)
        for step, stations in self._stations(first, last).items():
            found[step] = self._silent(step, stations) + found.get(step, [])
        return found

    def weighing(self, sighting: Sighting, seconds: float) -> Weighing:
        """A step that is cut short to `seconds` counts no silence, which nobody has reported yet."""
        step, hearing = sighting.step, self._hearing
        listening = self._listening_in(step) if seconds == self._step_s else bytes(len(hearing.sites))
        stations = self._stations(step, step).get(step, []) if seconds == self._step_s else []
        heard: dict[str | Station, list[Ping]] = defaultdict(list)
        for ping in sighting.pings:
            if not ping.sd_m:
                heard[_nearest_station(ping, stations) or ping.receiver].append(ping)
        others = self._silent(step, [station for station in stations if station not in heard])
        others += self.soundings.observations(step, step).get(step, []) if seconds == self._step_s else []
        others += self._sent(sighting, seconds)
        if not heard:
            return Weighing(hearing.silence(listening), others)

        spoilt = hearing.parameters.spoilt_share if hearing.spoilt else 0
        ways = [
            (share, way.silence_of_pings(listening), list(self._reports(way, heard, step, seconds, listening)))
            for share, way in ((1 - spoilt, hearing), (spoilt, hearing.spoilt))
            if way
        ]
        power = hearing.discount(*sighting.target[:2], self._listening_in(step))
        if len(ways) == 1 and power == 1:
            return Weighing(ways[0][1], [*ways[0][2], *others], math.log(hearing.ping_chance))
        return Weighing(NO_SILENCE, [Blend(ways, power), *others], math.log(hearing.ping_chance))

    def _could_precede(self, sighting: Sighting, fix: Fix, time: float) -> bool:
        way_m = math.dist(sighting.target[:2], (fix.x, fix.y)) - sighting.target.reach_m - fix.target.reach_m
        return way_m <= _FAR_SPREADS * self._spread_m(max(time - sighting.pings[0].time, 1))

    def _sent(self, sighting: Sighting, seconds: float) -> Iterable[Observation]:
        """Known positions, and the greatest depth that the tag sent.

        A position that is much finer than a step is blurred, or only a handful of particles would land on it.
        """
        least_sd_m = self._spread_m(seconds) * math.sqrt(_LANDING / self._study.settings.filter.particles)
        when = partial(self._schedule.fraction, step=sighting.step, seconds=seconds)
        if sighting.fix:
            yield replace(sighting.fix, sd_m=max(sighting.fix.sd_m, least_sd_m))
        yield from (
            Fix(*ping.site[:2], max(ping.sd_m, least_sd_m), when(ping.time)) for ping in sighting.pings if ping.sd_m
        )
        if self._study.sea.bathymetry and (sounded := [ping for ping in sighting.pings if ping.depth_m > 0]):
            deepest = max(sounded, key=lambda ping: ping.depth_m)
            sd_m = self._models.sensing.parameters.acoustic_depth_sd_m
            yield DeepEnough(self._study.sea, deepest.depth_m, sd_m, when(deepest.time))

    def _reports(
        self, hearing: Hearing, heard: dict[str | Station, list[Ping]], step: int, seconds: float, listening: bytes
    ) -> Iterable[Observation]:
        for listener, pings in heard.items():
            middle = pings[len(pings) // 2]
            deployment = self._study.locate(middle.receiver, middle.logged)[0]
            number = self._models.site_numbers.get(deployment) if deployment else None
            time = fmean(ping.time for ping in pings) if middle.site == pings[0].site else middle.time
            when, site, listened_s = self._schedule.fraction(time, step, seconds), middle.site, seconds
            if isinstance(listener, Station):
                site, listened_s = site._replace(speed_m_s=listener.site.speed_m_s), listener.seconds
            in_field = number is not None and listening[number] == 1
            yield hearing.report(site, len(pings), when, listened_s, in_field=in_field)

    def _listening_in(self, step: int) -> bytes:
        if step not in self._counting[0]:
            listening, last = self._listening.at(step)
            self._counting = range(step, last + 1), listening
        return self._counting[1]

    def _pings(self, first: int, last: int, until: float) -> Iterable[tuple[int, Ping]]:
        margin = self._study.max_clock_offset_s + 0.001
        start = (first - 1) * self._step_s - self._fish.ping_interval_s - 2 * SAME_PING_S
        end = min(last * self._step_s, until)
        pings: dict[tuple[float, str], Ping] = {}
        for code in self._fish.codes:
            for ping in self._own_pings(code, start - margin, end + margin):
                if start < ping.time <= end:
                    pings[ping[:2]] = min(ping, pings.get(ping[:2], ping))
        yield from self._fixes(start, end)
        short_steps = self._hearing.pings <= 2
        began = -math.inf
        for ping in sorted(pings.values()):
            # One ping must not be split between two short steps: each half would take the other for silence.
            began = ping.time if ping.time > began + SAME_PING_S else began
            yield self.step_of(began + SAME_PING_S if short_steps else ping.time), ping

    def _own_pings(self, code: Code, after: float, until: float) -> Iterable[Ping]:
        """Between two logged times. A receiver's last mooring is looked up once for a run of pings."""
        study, moorings = self._study, dict[str, tuple[Deployment, Site]]()
        for logged, receiver, lon, lat, value in self._heard(code.tag, after, until):
            deployment, site = moorings.get(receiver, (None, None))
            time = deployment.true_time(logged) if deployment else math.nan
            is_sure = deployment and deployment.deployed <= time <= deployment.recovered
            if not (site and is_sure and self._fish.released <= time < code.until):
                found = study.attribute(logged, receiver, code.tag, lon, lat)
                if isinstance(found, str) or found[0].id != self._fish.id:
                    continue
                _, deployment, time = found
                if deployment and (site := study.sites.get(deployment)):
                    if deployment is study.deployments_of(receiver)[-1]:
                        moorings[receiver] = deployment, site
                else:
                    x, y = study.on_water(lon, lat)  # type: ignore[arg-type, misc]
                    site = Site(x, y, deployment.range_m if deployment else None)
            depth_m = code.measured(value) if code.sensor == DEPTH and value is not None else 0.0
            yield Ping(time, receiver, code.tag, logged, site, depth_m)

    def _fixes(self, after: float, until: float) -> Iterable[tuple[int, Ping]]:
        for time, lon, lat, sd_m in self.soundings.fixes(after, until):
            if fix := self._study.place_fix(lon, lat, sd_m):
                yield self.step_of(time), Ping(time, "", self._fish.archival_tag, time, Site(*fix[:2]), sd_m=fix[2])

    def _heard(self, tag: str, after: float, until: float) -> Iterable[Heard]:
        """A code's records under every spelling, with receivers named as the study names them."""
        for spelling in spelt(self._log, self._study, tag):
            for logged, receiver, lon, lat, value in self._carried.placed(self._log.heard(spelling, after, until)):
                yield logged, self._study.receivers.name(receiver), lon, lat, value

    def _groups(self, pings: list[Ping]) -> list[list[Ping]]:
        """Pings that one fish could have sent, largest group first."""
        by_receiver: dict[str | float, list[Ping]] = defaultdict(list)
        for ping in pings:
            by_receiver[ping.receiver or ping.time].append(ping)
        groups: list[list[Ping]] = []
        for own in by_receiver.values():
            joined = [group for group in groups if any(self._one_fish(own[0], other) for other in group)]
            groups = [group for group in groups if group not in joined]
            groups.append(sorted(own + [ping for group in joined for ping in group]))
        return sorted(groups, key=len, reverse=True)

    def _one_fish(self, first: Ping, second: Ping) -> bool:
        reach = self._reach_m(first) + self._reach_m(second)
        return math.dist(first.site[:2], second.site[:2]) <= reach + self._max_speed * abs(first.time - second.time)

    def _range_m(self, ping: Ping) -> float:
        return ping.sd_m or self._hearing.parameters.range_of(ping.site.own_range_m)

    def _reach_m(self, ping: Ping) -> float:
        return FIX_REACH * ping.sd_m or self._hearing.reach_m(self._range_m(ping))

    def _sighting(self, step: int, pings: Sequence[Ping]) -> Sighting:
        sites = {ping.site: ping for ping in pings}
        mean = fmean(ping.site.x for ping in pings), fmean(ping.site.y for ping in pings)
        x, y = min(sites, key=lambda site: math.dist(site[:2], mean))[:2]
        spread = max(math.dist(site[:2], (x, y)) for site in sites)
        range_m, reach_m = (max(map(measure, sites.values())) for measure in (self._range_m, self._reach_m))
        return Sighting(step, Target(x, y, range_m + spread / 2, reach_m + spread), tuple(pings))

    def _stations(self, first: int, last: int) -> dict[int, list[Station]]:
        found = self._carried.stations(first, last) if self._fish.pings else {}
        if self._listening.loggers:
            return found
        return {step: live for step, stations in found.items() if (live := [one for one in stations if one.live])}

    def _silent(self, step: int, stations: list[Station]) -> list[Observation]:
        stops = [
            (one.site, self._schedule.fraction(one.time, step), one.seconds)
            for one in stations
            if self._fish.released <= one.time <= self._fish.ends
        ]
        return [Passage(self._hearing, stops)] if stops else []


def _nearest_station(ping: Ping, stations: list[Station]) -> Station | None:
    own = (station for station in stations if station.receiver == ping.receiver)
    return min(own, key=lambda station: abs(station.time - ping.time) - station.seconds / 2, default=None)

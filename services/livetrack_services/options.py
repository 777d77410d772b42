"""How a service is asked to run."""

from dataclasses import dataclass
from pathlib import Path

from livetrack.study.study import Study, load_study
from livetrack_services.addresses import Address, Broker
from livetrack_services.clock import ClockKind
from livetrack_services.tiles import Tiles


@dataclass(frozen=True, kw_only=True)
class ServiceOptions:
    study: Path
    state: Path
    broker: Broker | Address  # an address is for the embedded broker to listen on
    http: Address | None = None
    tiles: Tiles | None = None
    clock: ClockKind = "wall"
    every_s: int = 3600
    fish: list[str] | None = None
    particles: int | None = None
    seed: int | None = None
    params: Path | None = None
    backend: str = "auto"
    workers: int | None = None

    def load_study(self) -> Study:
        return load_study(self.study, params=self.params, particles=self.particles, seed=self.seed)

"""What following a fish gives. Each item carries the step that issued it, so that a rewind can take it back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from livetrack.tracking.estimates import Estimate

SUSPECT, RESTARTED, ZONE_ENTERED = "suspect detection", "restarted", "zone entered"
PRESUMED_DEAD, LEFT = "presumed dead", "left"


class Verdict(NamedTuple):
    """A detection was set aside, or, with no reason, taken back in. The time is as logged."""

    time: float
    receiver: str
    tag: str
    reason: str | None


class Event(NamedTuple):
    time: float
    fish: str
    kind: str
    detail: str = ""


@dataclass
class Outputs:
    fish: str
    rewound_to: int | None = None  # what later steps issued before no longer holds
    live: list[tuple[int, Estimate]] = field(default_factory=list)
    lagged: list[tuple[int, Estimate]] = field(default_factory=list)
    verdicts: list[tuple[int, Verdict]] = field(default_factory=list)
    events: list[tuple[int, Event]] = field(default_factory=list)
    recoveries: int = 0

    def extend(self, later: "Outputs") -> None:
        for name in ("live", "lagged", "verdicts", "events"):
            items = getattr(self, name)
            while items and later.rewound_to is not None and items[-1][0] > later.rewound_to:
                items.pop()
            items += getattr(later, name)
        self.recoveries += later.recoveries

    def flagged(self) -> list[Verdict]:
        """The detections that stand set aside."""
        final = {verdict[:3]: verdict for _, verdict in self.verdicts}
        return [verdict for verdict in final.values() if verdict.reason]

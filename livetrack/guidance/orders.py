"""What operators have asked of the planner."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from livetrack.errors import InputError
from livetrack.formats.messages import GuidanceCommand
from livetrack.study.study import Study

MAX_PINS = 64


@dataclass(frozen=True)
class Orders:
    paused: bool = False
    pinned: dict[str, str] = field(default_factory=dict)  # by vessel, its fish
    excluded: frozenset[str] = frozenset()

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        return cls(document["paused"], document["pinned"], frozenset(document["excluded"]))

    def document(self) -> dict[str, Any]:
        return {"paused": self.paused, "pinned": self.pinned, "excluded": sorted(self.excluded)}

    def after(self, command: GuidanceCommand, study: Study) -> Self:
        """The later command wins: pinning a fish includes it, and excluding one takes off its pins."""
        fish, vessel = command.fish or "", command.vessel or ""
        if command.action in ("pin", "exclude") or (command.action == "include" and fish not in self.excluded):
            study.select([fish])
        match command.action:
            case "pause" | "resume":
                return replace(self, paused=command.action == "pause")
            case "pin":
                if len(pinned := self.pinned | {vessel: fish}) > MAX_PINS:
                    raise InputError(f"at most {MAX_PINS} vessels may have a pin; unpin some")
                return replace(self, pinned=pinned, excluded=self.excluded - {fish})
            case "unpin":
                return replace(self, pinned={name: one for name, one in self.pinned.items() if name != vessel})
            case "exclude":
                pinned = {name: one for name, one in self.pinned.items() if one != fish}
                return replace(self, pinned=pinned, excluded=self.excluded | {fish})
            case "include":
                return replace(self, excluded=self.excluded - {fish})

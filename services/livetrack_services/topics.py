"""The topics of one study."""

from urllib.parse import unquote

from livetrack.errors import InputError
from livetrack.formats.writing import safe_name

INCOMING = (
    "detections/#",
    "status/#",
    "raw/#",
    "archival/#",
    "vessels/+/position",
    "jobs/request",
    "jobs/cancel",
    "guidance/command",
)


def check_name(text: str, option: str) -> None:
    """A name from the command line, held to the rule for an ID in a message."""
    if not (0 < len(text.strip()) <= 128 and text.isprintable()):
        raise InputError(f"{option} is a name of 1 to 128 printable characters, not {text[:40]!r}")


class Topics:
    """IDs are percent-encoded, so that one with a slash, a space or a wildcard stays one level."""

    def __init__(self, study_id: str) -> None:
        self.prefix = f"livetrack/{safe_name(study_id)}/"

    def name(self, *levels: str) -> str:
        return self.prefix + "/".join(map(safe_name, levels))

    def levels(self, topic: str) -> list[str]:
        return [unquote(level) for level in topic.removeprefix(self.prefix).split("/")]

    @property
    def incoming(self) -> list[str]:
        return [self.prefix + pattern for pattern in INCOMING]

"""The topics of one study."""

from urllib.parse import unquote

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

"""The server of the map's background tiles, if the user names one."""

import re
from typing import NamedTuple

from livetrack.errors import InputError

# The host goes into a Content-Security-Policy, so it is held to plain letters.
_TEMPLATE = re.compile(r"(?P<scheme>https?://)(?P<any>\{s\}\.)?(?P<host>[A-Za-z0-9.-]+(:[0-9]{1,5})?)(?P<path>/\S*)")


class Tiles(NamedTuple):
    url: str
    source: str  # as a Content-Security-Policy names it
    credit: str | None

    @classmethod
    def parse(cls, url: str, credit: str | None = None) -> "Tiles":
        """No message repeats the URL, which may hold a key."""
        parts = _TEMPLATE.fullmatch(url)
        fields = set(re.findall(r"\{(.*?)\}", parts["path"].replace("{-y}", "{y}"))) if parts else set()
        if parts is None or fields - {"r"} != {"x", "y", "z"}:
            raise InputError("--tiles is not a template of tiles; write it like https://HOST/{z}/{x}/{y}.png")
        return cls(url, parts["scheme"] + ("*." if parts["any"] else "") + parts["host"], credit)

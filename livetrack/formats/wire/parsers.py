"""The live formats, by the names that they have in topics."""

from collections.abc import Callable, Iterator
from functools import partial

from livetrack.errors import InputError, suggestion
from livetrack.formats.wire.innovasea import read_lines
from livetrack.formats.wire.internet_of_fish import read_frames
from livetrack.formats.wire.readings import Reading
from livetrack.formats.wire.thelma import read_sentences

# A parser never raises: what it cannot read, it gives as Unreadable.
PARSERS: dict[str, Callable[[bytes], Iterator[Reading]]] = {
    "thelma": read_sentences,
    "vr2c": partial(read_lines, enforce_checksum=True),
    "rxlive": partial(read_lines, enforce_checksum=False),  # no published example has the VR2C's checksum
    "iof2019": partial(read_frames, dialect=2019),
    "iof2022": partial(read_frames, dialect=2022),
}
_MODELS = {"tbr700": "thelma", "tbr700rt": "thelma", "tblive": "thelma"}


def format_name(spelling: str) -> str:
    """Letter case, dashes and underscores do not matter."""
    name = spelling.lower().replace("-", "").replace("_", "")
    if name == "iof":
        raise InputError("Internet of Fish frames do not say their dialect; name the format iof2019 or iof2022")
    if (name := _MODELS.get(name, name)) not in PARSERS:
        raise InputError(f"unknown format {spelling[:40]!r}; {suggestion(name[:40], PARSERS)}")
    return name

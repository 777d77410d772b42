"""How makers spell tag codes and receiver serials, and which spellings mean the same."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

USUAL_KHZ = 69
_THELMA_NAMES = {"a69-1008": "r256", "a69-1206": "r04k", "a69-1303": "r64k", "a69-1105": "s256"}
_TAG = re.compile(r"(?:(?P<space>.+?)[-_ :]+(?:(?P<khz>\d{2,3}) ?khz[-_ :]+)?)??0*(?P<number>\d+)", re.ASCII)
_RECEIVER = re.compile(
    r"(?:(?:(?P<thelma>tbr|tb[-_ ]?live)|vr\d|vmt|hr\d|rx[-_ ]?live|nextrak|ascent)(?:.*[-_ ])?)?0*(?P<number>\d+)",
    re.ASCII,
)


class Identity(NamedTuple):
    """What a spelling says. A part that it leaves open is None."""

    number: str
    space: str | None = None  # a tag's code space, or a receiver's maker
    khz: int | None = None

    def agrees(self, other: "Identity") -> bool:
        return all(mine == theirs or None in (mine, theirs) for mine, theirs in zip(self, other, strict=True))

    @property
    def usual(self) -> "Identity":
        """With the frequency that a code space has when none is given."""
        return self._replace(khz=USUAL_KHZ) if self.space and not self.khz else self


def thelma_code(protocol: str, number: int | str, khz: int | None = None) -> str:
    """Such as R64K-123, or R64K-71kHz-123 off the usual frequency."""
    return f"{protocol}-{number}" if khz in (None, USUAL_KHZ) else f"{protocol}-{khz}kHz-{number}"


def tag_identity(tag: str) -> Identity:
    if (match := _TAG.fullmatch(_plain(tag))) is None:
        return Identity(tag)
    space = match["space"] and re.sub(r"[-_ :]+", "-", match["space"])
    if space in _THELMA_NAMES:
        return Identity(match["number"], _THELMA_NAMES[space], USUAL_KHZ)
    return Identity(match["number"], space, int(match["khz"]) if match["khz"] else None)


@lru_cache(1 << 16)
def tag_number(tag: str) -> str:
    """What every spelling of a code shares, for an index. Other codes may share it too."""
    return tag_identity(tag).number


def first_spelling(tags: Iterable[str]) -> Callable[[str], str]:
    """A function from each of these tags to the first of them that says the same."""
    first: dict[Identity, str] = {}
    for tag in tags:
        first.setdefault(tag_identity(tag).usual, tag)
    return lambda tag: first[tag_identity(tag).usual]


def receiver_identity(receiver: str) -> Identity:
    if (match := _RECEIVER.fullmatch(plain := _plain(receiver))) is None:
        return Identity(receiver)
    return Identity(match["number"], None if plain.isdigit() else "thelma" if match["thelma"] else "innovasea")


def _plain(spelling: str) -> str:
    """In lower case, and without the marks that a spreadsheet puts between thousands."""
    return re.sub("[.,]", "", spelling) if re.fullmatch(r"\d{1,3}([.,]\d{3})+", spelling) else spelling.lower()


class Register:
    """The names in one of a study's tables, to be found under any spelling."""

    def __init__(self, names: Iterable[str], identify: Callable[[str], Identity]) -> None:
        self._identify = identify
        self._by_number: dict[str, dict[str, Identity]] = defaultdict(dict)
        for name in names:
            identity = identify(name)
            self._by_number[identity.number][name] = identity
        self.matches = lru_cache(1 << 16)(self._matches)

    def name(self, spelling: str) -> str:
        """As the table spells it, if it can mean only one of the table's names."""
        matches = self.matches(spelling)
        return matches[0] if len(matches) == 1 else spelling

    def namesakes(self, spelling: str) -> list[str]:
        """The names that have the same number."""
        return sorted(self._by_number.get(self._identify(spelling).number, ()))

    def _matches(self, spelling: str) -> tuple[str, ...]:
        """The names that a spelling could mean. A name that says just the same hides those that only agree."""
        identity = self._identify(spelling)
        names = self._by_number.get(identity.number, {})
        if spelling in names:
            return (spelling,)
        same = tuple(name for name, other in names.items() if other.usual == identity.usual)
        return same or tuple(name for name, other in names.items() if other.agrees(identity))

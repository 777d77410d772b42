"""What the parsers give, and the scan that the text formats share."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from livetrack.records import Detection, Heartbeat, Position, Tally


class Unreadable(NamedTuple):
    reason: str
    content: bytes


class Unverified(NamedTuple):
    """The next record's checksum is wrong, in a format whose checksum is not known well enough to enforce."""

    receiver: str


Reading = Detection | Heartbeat | Position | Tally | Unreadable | Unverified

BLANK = b" \t\r\n\x00"


def scan(
    text: bytes,
    start: re.Pattern[bytes],
    read: Callable[[bytes], tuple[list[Reading], int]],
    chatter: re.Pattern[bytes],
) -> Iterator[Reading]:
    """Cut text wherever a record may start, so that damage to one cannot reach the next.

    `read` gives the readings at the front of a piece and the bytes that they took, or raises ValueError.
    What is left over is unreadable, unless it is all `chatter`.
    """
    cuts = [match.start() for match in start.finditer(text)]
    for begin, end in zip([0, *cuts], [*cuts, len(text)], strict=True):
        piece, reason = text[begin:end], "this is not a record, or not the whole of one"
        if start.match(piece):
            try:
                readings, length = read(piece)
            except ValueError as error:
                reason = str(error)
            else:
                yield from readings
                piece = piece[length:]
        if chatter.sub(b"", piece).strip(BLANK):
            yield Unreadable(reason, piece.strip(BLANK))


def whole_number(text: str, name: str, highest: int, lowest: int = 0) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 12 and lowest <= int(text) <= highest):
        raise ValueError(f"the {name} is {text[:20]!r}, not a whole number from {lowest} to {highest}")
    return int(text)

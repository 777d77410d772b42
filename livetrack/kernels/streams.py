"""Which random numbers serve which purpose."""

import hashlib
from enum import IntEnum

from livetrack.kernels.arrays import Key


class Stream(IntEnum):
    MOVE = 0  # a move may use stream 1 as well
    SCATTER = 2
    FIRST_VELOCITY = 3
    FIRST_PACE = 4
    FIRST_MODE = 5
    RESAMPLE = 6
    POOL = 7
    PATHS = 8
    PROPOSAL = 9


def fish_key(seed: int, fish: str) -> Key:
    digest = hashlib.blake2b(f"{seed}/{fish}".encode(), digest_size=8).digest()
    return Key(int.from_bytes(digest[:4], "little"), int.from_bytes(digest[4:], "little"))


def stream(key: Key, purpose: Stream) -> Key:
    return Key(key.high, key.low, int(purpose))

"""The periods for which a receiver's heartbeats do not vouch, because its tallies show that records are missing.

A period runs from one tally to the next of its kind. Whether it is a gap depends only on the set of records:
the verdict is stored with the tally, and is reached again in each transaction that could change it.
"""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple, get_args

from livetrack.formats.tag_codes import receiver_identity
from livetrack.records import TallyKind
from livetrack.times import MINUTE

SCHEMA = """
CREATE TABLE tallies (
    receiver TEXT, kind TEXT, time REAL, count INTEGER, arrived REAL NOT NULL, gap_from REAL,
    PRIMARY KEY (receiver, kind, time, count)) WITHOUT ROWID;
CREATE INDEX gaps ON tallies (receiver, gap_from) WHERE gap_from IS NOT NULL;
CREATE TABLE serials (number TEXT, receiver TEXT, PRIMARY KEY (number, receiver)) WITHOUT ROWID;
CREATE INDEX detections_by_receiver ON detections (receiver, time)
"""
NO_COUNT = -1

_USUAL_LOG_INTERVAL_S = 10 * MINUTE
_PERIODS_REMEMBERED = 6
_OVERDUE = 1.5  # intervals
_SAME_RECEIVER = "receiver IN (SELECT receiver FROM serials WHERE number = :number)"


class Entry(NamedTuple):
    time: float
    total: int
    gap_from: float | None


def review(db: sqlite3.Connection, fresh: Iterable[tuple[str, float]]) -> set[str]:
    """Given the receiver and time of each new record, judge the periods near them. Returns whose gaps changed."""
    times: dict[str, list[float]] = defaultdict(list)
    for receiver, time in fresh:
        times[receiver].append(time)
    numbers = {receiver: receiver_identity(receiver).number for receiver in times}
    db.executemany("INSERT OR IGNORE INTO serials (receiver, number) VALUES (?, ?)", numbers.items())
    tallied = (
        "SELECT receiver FROM serials s WHERE number = ? AND EXISTS (SELECT 1 FROM tallies WHERE receiver = s.receiver)"
    )
    changed = set()
    for receiver, number in numbers.items():
        for (spelling,) in db.execute(tallied, (number,)).fetchall():
            for kind in get_args(TallyKind):
                if _review_series(db, spelling, number, kind, min(times[receiver]), max(times[receiver])):
                    changed.add(spelling)
    return changed


def _review_series(db: sqlite3.Connection, receiver: str, number: str, kind: str, since: float, until: float) -> bool:
    def select(rest: str, *values: float) -> list[Entry]:
        sql = f"SELECT time, count, gap_from FROM tallies WHERE receiver = ? AND kind = ? AND {rest}"
        return list(map(Entry._make, db.execute(sql, (receiver, kind, *values))))

    reach = _PERIODS_REMEMBERED + 1
    touched = select("time BETWEEN ? AND ? ORDER BY time, count", since, until)
    touched += select("time > ? ORDER BY time, count LIMIT ?", until, reach)
    if not touched:
        return False
    earlier = select("time < ? ORDER BY time DESC, count DESC LIMIT ?", since, reach)[::-1]
    heard, changed = partial(_heard, db, number), False
    for entry in touched:
        if earlier and kind != "loss":
            start, whole = earlier[-1].time, _is_whole(kind, earlier[-reach:], entry, heard)
        else:
            start = _heartbeat_before(db, number, entry.time)
            whole = kind == "detections" and heard(start, entry.time) >= entry.total
        if (gap_from := None if whole else start) != entry.gap_from:
            sql = "UPDATE tallies SET gap_from = ? WHERE receiver = ? AND kind = ? AND time = ? AND count = ?"
            db.execute(sql, (gap_from, receiver, kind, entry.time, entry.total))
            changed = True
        earlier.append(entry)
    return changed


def _is_whole(kind: str, earlier: Sequence[Entry], entry: Entry, heard: Callable[[float, float], int]) -> bool:
    """Whether everything since the last of the earlier tallies has come. A count that falls has started afresh."""
    last = earlier[-1]
    rise = entry.total - last.total
    if kind == "frames":
        return rise == 1
    if kind == "detections":
        return rise == 0 or 0 < rise <= heard(last.time, entry.time)
    # A log that is overdue shows that the receiver was off or out of reach, which no count can.
    periods = (two.time - one.time for one, two in pairwise(earlier) if two.time > one.time)
    if entry.time - last.time > _OVERDUE * min(periods, default=_USUAL_LOG_INTERVAL_S):
        return False
    # The log is one of the sentences that it counts.
    return NO_COUNT in (last.total, entry.total) or 0 <= rise <= heard(last.time, entry.time) + 1


def _heard(db: sqlite3.Connection, number: str, after: float, until: float) -> int:
    distinct = f"SELECT DISTINCT time, tag FROM detections WHERE {_SAME_RECEIVER} AND time > :after AND time <= :until"
    found = db.execute(f"SELECT count(*) FROM ({distinct})", {"number": number, "after": after, "until": until})
    return found.fetchone()[0]


def _heartbeat_before(db: sqlite3.Connection, number: str, time: float) -> float:
    sql = f"SELECT max(time) FROM heartbeats WHERE {_SAME_RECEIVER} AND time < :time"
    found = db.execute(sql, {"number": number, "time": time}).fetchone()[0]
    return -math.inf if found is None else found

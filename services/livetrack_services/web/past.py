"""The study as it was at a time, with trails.

SQLite writes the JSON of the fish, in one statement. Python would take the interpreter from the tracker at each row.
"""

import json
import math
from typing import Any

from livetrack.formats.messages import encode_payload
from livetrack.tracking.estimates import TRACK_COLUMNS
from livetrack.tracking.outputs import Event
from livetrack_services.journal import Journal
from livetrack_services.outbox import RECEIVER_BACK, RECEIVER_SILENT, event_document
from livetrack_services.service import Service

_EVENTS = 60
ROW_COLUMNS = tuple(column for column in TRACK_COLUMNS if column not in ("fish", "ess"))
_TRAIL_POINTS, _SHORTEST_TRAIL, _LONGEST_TRAIL = 6000, 6, 24  # for all fish together, and for one
_WAKE_STEPS = 36


def _rows_from(table: str, time: str) -> str:
    """A row is never issued before its time, so the key's `step` finds the first one without a search."""
    return f"FROM {table} WHERE fish = names.value AND step >= CAST({time} / :step_s AS INTEGER) AND time >= {time}"


def _row(table: str, smoothed: str) -> str:
    fields = ", ".join(f"'{column}', {column}" for column in ROW_COLUMNS)
    row = f"CASE time WHEN :time THEN json_object({fields}, 'smoothed', json('{smoothed}')) END"
    return f"(SELECT {row} {_rows_from(table, ':time')} ORDER BY step, time LIMIT 1)"


_ROWS = f"json(coalesce({_row('lagged', 'true')}, {_row('live', 'false')}))"
_TRAILS = f"""json((
    SELECT json_group_array(json_array(time, round(lon, 5), round(lat, 5)))
    FROM (SELECT * {_rows_from("lagged", ":since")} AND time % :stride_s = 0 ORDER BY step, time LIMIT :length + 1)
    WHERE time <= :time))"""


def _by_fish(expression: str, service: Service, time: float) -> str:
    shoal, every_s = service.scheduler.shoal, service.options.every_s
    step_s = shoal.models.step_s
    stride_s = every_s * math.ceil(step_s / every_s)  # rows within a step add nothing to a trail
    length = min(max(_TRAIL_POINTS // max(len(shoal.lanes), 1), _SHORTEST_TRAIL), _LONGEST_TRAIL)
    values: Any = {"time": time, "since": time - length * stride_s, "length": length, "stride_s": stride_s}
    values |= {"step_s": step_s, "names": json.dumps(list(shoal.lanes))}
    sql = f"SELECT json_group_object(names.value, {expression}) FROM json_each(:names) AS names"
    return service.cache.db.value(sql, values)


def events_until(journal: Journal, time: float = math.inf) -> list[dict[str, Any]]:
    """Without a time, those that were announced last. They include late news, and need no search."""
    order = "seq" if time == math.inf else "time"
    sql = f"SELECT seq, time, fish, kind, detail FROM events WHERE time <= ? ORDER BY {order} DESC LIMIT {_EVENTS}"
    found = journal.db.query(sql, (time,))
    return [{"number": seq} | event_document(Event(*row)) | {"time": row[0]} for seq, *row in found]


def _wakes(service: Service, time: float) -> dict[str, list[list[float]]]:
    """By vessel, its last position in each third of a step before a time."""
    sql = (
        "SELECT vessel, max(time), lon, lat FROM positions WHERE time > ? AND time <= ? "
        "GROUP BY vessel, CAST(time * 3 / ? AS INTEGER) ORDER BY 2"
    )
    step_s = service.scheduler.shoal.models.step_s
    found: dict[str, list[list[float]]] = {}
    for vessel, *point in service.journal.db.query(sql, (time - _WAKE_STEPS * step_s, time, step_s)):
        found.setdefault(vessel, []).append(point)
    return found


def trails(service: Service, time: float) -> bytes:
    """For a page that has the rest from the feed."""
    return _joined({"wakes": _wakes(service, time)}, trails=_by_fish(_TRAILS, service, time))


def moment(service: Service, time: float) -> bytes:
    """Each fish's row is its smoothed one, if that has been issued."""
    shoal, journal = service.scheduler.shoal, service.journal
    sql = "SELECT detail, kind FROM events WHERE fish = '' AND kind IN (?, ?) AND time <= ? ORDER BY time"
    last_word = dict(journal.db.query(sql, (RECEIVER_SILENT, RECEIVER_BACK, time)))
    receivers = {}
    for name in {one.receiver for one in shoal.study.deployments}:
        state = service.receivers.health(shoal.study, name, time).state
        receivers[name] = "silent" if state == "reporting" and last_word.get(name) == RECEIVER_SILENT else state
    rest = {"time": time, "receivers": receivers, "events": events_until(journal, time)}
    rest["wakes"] = _wakes(service, time)
    return _joined(rest, fish=_by_fish(_ROWS, service, time), trails=_by_fish(_TRAILS, service, time))


def _joined(document: dict[str, Any], **ready: str) -> bytes:
    """An object, with further members that are JSON already."""
    return encode_payload(document)[:-1] + "".join(f',"{key}":{text}' for key, text in ready.items()).encode() + b"}"

"""The JSON Schemas in docs/schemas. `python -m tests.schemas` writes them.

Those of messages in come from the models that read them. Those of messages out are written here, and the
service's tests hold real messages to them.
"""

import json
from functools import cache
from pathlib import Path

from jsonschema import Draft202012Validator
from paho.mqtt.client import topic_matches_sub
from pydantic.json_schema import GenerateJsonSchema

from livetrack.formats import messages
from livetrack.guidance import planner
from livetrack.tracking import outputs
from livetrack_services import jobs
from livetrack_services.outbox import RECEIVER_BACK, RECEIVER_SILENT
from tests.brokers import body_of

FOLDER = Path(__file__).parents[1] / "docs" / "schemas"
_CHECKED_OF_A_KIND = 40


def typed(kind, description=None, **rules):
    return {"type": kind, **({"description": description} if description else {}), **rules}


def number(description, minimum=None, maximum=None):
    limits = {"minimum": minimum, "maximum": maximum}
    return typed("number", description, **{key: limit for key, limit in limits.items() if limit is not None})


def moment(description):
    return typed("string", f"{description}, in UTC.", format="date-time", pattern=r"^\d{4}-\d\d-\d\dT[\d:.]+Z$")


def or_null(schema):
    return schema | {"type": [schema["type"], "null"]}


def record(always, sometimes=None):
    return {"type": "object", "properties": always | (sometimes or {}), "required": list(always)}


def given(*keys):
    return {"required": list(keys), "properties": {key: {"not": {"type": "null"}} for key in keys}}


def subject(actions, key):
    """A command names this key if its action is one of these, and never otherwise."""
    return {"if": {"properties": {"action": {"enum": actions}}}, "then": given(key), "else": {"not": given(key)}}


class _Plain(GenerateJsonSchema):
    def field_title_should_be_set(self, schema):
        return False


def read_by(model, meanings, *, from_topic=None, rules=()):
    """A payload of one record or a list. `rules` restate the model's checks across fields."""
    schema = model.model_json_schema(schema_generator=_Plain)
    one = {
        "type": "object",
        "properties": {key: {"description": meanings[key]} | schema["properties"][key] for key in meanings},
        "required": [key for key in schema["required"] if key != from_topic],
    }
    assert meanings.keys() == schema["properties"].keys(), model
    reference = {"$ref": "#/$defs/record"}
    return {
        "anyOf": [reference, typed("array", items=reference, maxItems=messages.MAX_RECORDS)],
        "$defs": {"record": one | ({"allOf": list(rules)} if rules else {})},
    }


_TIME_IN = "ISO 8601 or Unix seconds. Without a zone it needs the study's timezone."
_PLACE_IN = {"lon": "WGS84 degrees east.", "lat": "WGS84 degrees north."}
_SENDER = {"time": f"On the receiver's own clock. {_TIME_IN}", "receiver": "By default the one in the topic."}
_BOTH_OR_NEITHER = {"if": given("lon"), "then": given("lat"), "else": {"not": given("lat")}}
_JOB_ID = {"id": "Up to 64 letters, digits, dots, dashes and underscores, not starting with a dot or a dash."}

# By file: the topic, what it is, and the schema.
INCOMING = {
    "detection": (
        "detections/<receiver>",
        "A receiver heard a tag. A position marks a receiver that moves.",
        read_by(
            messages.DetectionMessage,
            _SENDER
            | {"tag": "The tag's code.", "value": "A sensor's raw count.", "snr": "The ratio of signal to noise."}
            | _PLACE_IN,
            from_topic="receiver",
            rules=[_BOTH_OR_NEITHER],
        ),
    ),
    "status": (
        "status/<receiver>",
        "A heartbeat: the receiver is listening, and has sent everything up to this time.",
        read_by(
            messages.StatusMessage,
            _SENDER | {"complete": "False if records since the heartbeat before were lost."},
            from_topic="receiver",
        ),
    ),
    "archival": (
        "archival/<tag>",
        "An archival tag's sample, or its own fix of its position.",
        read_by(
            messages.MeasurementMessage,
            {
                "time": _TIME_IN,
                "tag": "By default the one in the topic.",
                "depth_m": "Below the surface.",
                "temperature_c": "Of the water.",
                "salinity_psu": "Of the water.",
                **_PLACE_IN,
                "sd_m": "The standard deviation of the fix.",
            },
            from_topic="tag",
            rules=[
                _BOTH_OR_NEITHER,
                {"anyOf": [given(key) for key in ("depth_m", "temperature_c", "salinity_psu", "lon")]},
            ],
        ),
    ),
    "vessel-position": (
        "vessels/<vessel>/position",
        "Where a vessel is.",
        read_by(
            messages.PositionMessage,
            {
                "time": f"True time, as a GPS gives it. {_TIME_IN}",
                **_PLACE_IN,
                "receiver": "The receiver on board, only while it listens and its detections get through.",
            },
        ),
    ),
    "guidance-command": (
        "guidance/command",
        "An operator's order, which lasts until it is undone. It is ignored if it comes retained.",
        read_by(
            messages.GuidanceCommand,
            {"action": "What to do.", "fish": "For pin, exclude and include.", "vessel": "For pin and unpin."},
            rules=[subject(["pin", "exclude", "include"], "fish"), subject(["pin", "unpin"], "vessel")],
        ),
    ),
    "job-request": (
        "jobs/request",
        "Asks for a job. The same request twice is one job.",
        read_by(
            messages.JobRequest,
            _JOB_ID
            | {
                "kind": "The command whose work it does.",
                "fish": "One or a list. By default all that the service follows.",
                "every": "The time between a smooth job's rows, such as 10min. By default the service's.",
                "only": "The parameters of a fit job, if not all.",
            },
        ),
    ),
    "job-cancel": ("jobs/cancel", "Cancels a job that waits or runs.", read_by(messages.JobMessage, _JOB_ID)),
}

_ROW = {
    "fish": typed("string"),
    "time": moment("The time that it is for"),
    "lon": number("WGS84 degrees east, given that the fish is still in the study area.", -180, 180),
    "lat": number("WGS84 degrees north.", -90, 90),
    "r50_m": number("The radius that holds 50% of the probability.", 0),
    "r95_m": number("The radius that holds 95% of the probability.", 0),
    "east_m_s": number("The mean velocity to the east."),
    "north_m_s": number("The mean velocity to the north."),
    "p_alive": number("The chance that it is alive.", 0, 1),
    "p_left": number("The chance that it has left the study area.", 0, 1),
    "ess": number("The effective number of particles.", 0),
    "last_heard": or_null(moment("Its latest detection or fix that is believed, if any")),
}
_REGION = record({"type": {"enum": ["Polygon", "MultiPolygon"]}, "coordinates": typed("array")})
_FORECAST = record({key: _ROW[key] for key in ("time", "lon", "lat", "r50_m", "r95_m", "p_left")})
_NAMES = typed("array", items=typed("string"))
_EVENT_KINDS = [
    *(outputs.ZONE_ENTERED, outputs.SUSPECT, outputs.RESTARTED, outputs.PRESUMED_DEAD, outputs.LEFT),
    *(RECEIVER_SILENT, RECEIVER_BACK),
]
_HOLDS = [
    *(planner.PAUSED, planner.STALE_POSITION, planner.STALE_ESTIMATE, planner.LONE_DETECTION),
    *(planner.OUTSIDE, planner.NO_FISH, planner.TOO_MANY, planner.FAULT),
]
_SUMMARY = record(
    {
        "fish": typed("integer", "How many it was for."),
        "until": moment("The end of the records that it used"),
        "failed": typed("object", "By fish, why it failed.", additionalProperties=typed("string")),
    },
    {"fitted": typed("object", "A fit job's fitted.toml."), "fit": typed("object", "A kalman job's fit.json.")},
)

OUTGOING = {
    "estimate": (
        "estimates/<fish>",
        "A fish's latest estimate. Retained. An empty payload clears that of a fish that the study no longer has.",
        record(
            _ROW
            | {
                "provisional": typed("boolean", "It comes from a step that is still open."),
                "region95": {"description": "A GeoJSON geometry that holds 95% of the probability."} | _REGION,
                "forecast": typed("array", "Where it will be, soonest first.", items=_FORECAST),
            }
        ),
    ),
    "lagged": (
        "lagged/<fish>",
        "A row of the fixed-lag track. A later one for the same time replaces it.",
        record(_ROW),
    ),
    "event": (
        "events",
        "Something happened to a fish or a receiver.",
        record(
            {"time": moment("When it happened"), "kind": typed("string", "More may be added.", examples=_EVENT_KINDS)},
            {
                "fish": typed("string", "Absent if it is about a receiver alone."),
                "zone": typed("string", "The one that was entered."),
                "receiver": typed("string", "The one that fell silent, came back or logged a suspect detection."),
                "detail": typed("string", "For people to read."),
            },
        ),
    ),
    "waypoint": (
        "vessels/<vessel>/waypoint",
        "Where a vessel should go. Never retained. Do not steer for a hold, nor by any waypoint after it expires.",
        record(
            {
                "vessel": typed("string"),
                "time": moment("When it was planned"),
                "expires": moment("When it may no longer be used"),
                "state": {"enum": ["search", "follow", "hold"]},
                "reason": or_null(typed("string", "For a hold. More may be added.", examples=_HOLDS)),
                "fish": or_null(typed("string", "The fish that it is sent after.")),
                "lon": number("The end of the first leg, or for a hold the last position as it was sent.", -180, 360),
                "lat": _ROW["lat"],
                "route": typed(
                    "array",
                    "Pairs of lon and lat, from the vessel's last position. One means to stay there. A hold has none.",
                    items=typed("array", items=typed("number"), minItems=2, maxItems=2),
                ),
                "corridor_m": number("How far the vessel may stray from a leg.", 0),
                "p_detect": number("The chance of hearing the fish along the whole route.", 0, 1),
            }
        ),
    ),
    "guidance-orders": (
        "guidance/orders",
        "The operators' orders that stand. Retained.",
        record(
            {
                "paused": typed("boolean"),
                "pinned": typed("object", "By vessel, its fish.", additionalProperties=typed("string")),
                "excluded": {"description": "Fish that no vessel is sent after."} | _NAMES,
            }
        ),
    ),
    "job-result": (
        "jobs/<id>/result",
        "A job's state, and in the end its result. Retained. A refused one has only id, state and error.",
        record(
            {
                "id": typed("string"),
                "state": {"enum": [jobs.QUEUED, jobs.RUNNING, jobs.DONE, jobs.FAILED, jobs.CANCELLED, jobs.REFUSED]},
            },
            {
                "kind": typed("string", "As requested."),
                "fish": or_null({"description": "As requested."} | _NAMES),
                "every": or_null(typed("string", "As requested.")),
                "only": {"description": "As requested."} | _NAMES,
                "requested": moment("When it was asked for"),
                "progress": number("The share that is done.", 0, 1),
                "summary": {"description": "Once it is done. A number that is not finite is null."} | _SUMMARY,
                "folder": typed("string", "Once it is done: where its files are, on the service's machine."),
                "files": {"description": "Once it is done: the first 200, by their paths in that folder."} | _NAMES,
                "error": typed("string", "Why it failed or was refused."),
            },
        ),
    ),
    "service": (
        "service",
        "Online once the service is subscribed, and offline after a stop or as its last will. Retained.",
        record({"state": {"enum": ["online", "offline"]}}),
    ),
}
TOPICS = {name: topic for name, (topic, _, _) in (INCOMING | OUTGOING).items()}


def documents():
    """By file, its text."""
    found = {}
    for table, remark in (
        (INCOMING, "To the service, as JSON or msgpack: one record or a list. Other keys are ignored."),
        (OUTGOING, "From the service. Later releases may add keys."),
    ):
        for name, (topic, description, schema) in table.items():
            heading = {
                "$schema": Draft202012Validator.META_SCHEMA["$id"],
                "title": f"livetrack/<study>/{topic}",
                "description": f"{description} {remark}",
            }
            found[f"{name}.json"] = json.dumps(heading | schema, indent=2) + "\n"
    return found


def subscription(name):
    return "/".join("+" if level.startswith("<") else level for level in TOPICS[name].split("/"))


def _closed(schema):
    """The same, but allowing only the keys and the words that it lists."""
    if not isinstance(schema, dict):
        return schema
    closed = {key: _closed(value) for key, value in schema.items()}
    if "properties" in schema:
        closed["additionalProperties"] = False
    if "examples" in schema:
        closed["enum"] = [*schema["examples"], None]
    return closed


@cache
def validator(name):
    """Of the published file. For a message out it also refuses what the file leaves undescribed."""
    schema = json.loads((FOLDER / f"{name}.json").read_text())
    return Draft202012Validator(_closed(schema) if name in OUTGOING else schema)


def assert_described(peer, *names):
    """A peer has received each of these kinds of message, and an even sample of them fits its schema."""
    for name in names:
        own = [one for one in list(peer.received) if topic_matches_sub(peer.prefix + subscription(name), one.topic)]
        assert own, f"no {name} was received"
        for message in own[:: -(-len(own) // _CHECKED_OF_A_KIND)]:
            validator(name).validate(body_of(message))


if __name__ == "__main__":
    for file, text in documents().items():
        (FOLDER / file).write_text(text)

"""The published schemas. Real messages are held to them in the tests of the service."""

import json

import pytest
from jsonschema import Draft202012Validator
from paho.mqtt.client import topic_matches_sub

from livetrack.errors import InputError
from livetrack.formats import messages
from livetrack_services import topics
from tests import schemas
from tests.helpers import T0, iso

WHEN = {"time": iso(0)}
# By schema: its model, a good record, and changes to that, some good and some not.
CASES = {
    "detection": (
        messages.DetectionMessage,
        WHEN | {"tag": "T"},
        [{"time": T0 + 0.5}, {"time": True}, {"tag": 7}, {"tag": ""}, {"tag": 1.5}, {"receiver": None}, {"lon": 5}],
    ),
    "status": (messages.StatusMessage, WHEN, [{"complete": False}, {"complete": None}, {"rssi": -90}]),
    "archival": (
        messages.MeasurementMessage,
        WHEN | {"depth_m": 4},
        [{"depth_m": None}, {"depth_m": None, "lon": 5, "lat": 6}, {"lon": None, "lat": 6}, {"depth_m": 20_000}],
    ),
    "vessel-position": (
        messages.PositionMessage,
        WHEN | {"lon": 5, "lat": 60},
        [{"receiver": 1129}, {"receiver": None}, {"lon": 350}, {"lon": 361}, {"lat": None}],
    ),
    "guidance-command": (
        messages.GuidanceCommand,
        {"action": "pause"},
        [
            {"action": action, "fish": fish, "vessel": vessel}
            for action in ("pause", "resume", "pin", "unpin", "exclude", "include", "dance")
            for fish in ("F", None)
            for vessel in ("boat", None)
        ],
    ),
    "job-request": (
        messages.JobRequest,
        {"id": "one", "kind": "fit"},
        [{"fish": "F"}, {"fish": ["F", 7]}, {"fish": None}, {"fish": [None]}, {"kind": "dance"}, {"every": "1h"}],
    ),
    "job-cancel": (messages.JobMessage, {"id": "one"}, [{"id": 7}, {"id": "../up"}, {"id": "x" * 65}]),
}


def test_the_files_are_up_to_date_and_are_schemas():
    files = {path.name: path.read_text() for path in schemas.FOLDER.glob("*.json")}
    assert files == schemas.documents(), "run python -m tests.schemas"
    for text in files.values():
        Draft202012Validator.check_schema(json.loads(text))
        assert '"additionalProperties": false' not in text


def test_every_topic_in_has_one_except_a_receivers_own_output():
    described = [schemas.TOPICS[name] for name in schemas.INCOMING]
    assert [one for one in topics.INCOMING if not any(topic_matches_sub(one, name) for name in described)] == ["raw/#"]


@pytest.mark.parametrize("name", schemas.INCOMING)
def test_a_schema_takes_the_records_that_the_service_takes(name):
    model, good, changes = CASES[name]
    from_topic = {"tag": "T"} if name == "archival" else {"receiver": "R"}

    def is_taken(record):
        try:
            return bool(model.read(record, from_topic))
        except InputError:
            return False

    records = [good, *(good | change for change in changes)]
    records += [{key: good[key] for key in good if key != left_out} for left_out in good]
    assert set(map(is_taken, records)) == {True, False}
    for record in records:
        for payload in (record, [good, record]):
            assert schemas.validator(name).is_valid(payload) == is_taken(record), payload

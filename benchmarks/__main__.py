import argparse
import json
import tempfile
from importlib import import_module
from pathlib import Path

NAMES = {
    "speed": "filter steps against other libraries and the floor, and how they scale",
    "commands": "replay, smooth and start-up, on one core and on two",
    "service": "messages committed a second, and detection to estimate with 1,000 fish",
    "month": "the service's memory over a simulated month",
    "loading": "reading ten million detections",
    "gateway": "the gateway's start, and its rate",
    "kalman": "Kalman fits: speed, recovery of simulated truth, and the level of the pop-off test",
    "basin": "error and coverage for simulated archival tags, alone and with acoustic ones",
    "andersen": "Andersen's estimation of five parameters, at the paper's size",
    "mesh": "track-days an hour for two cod on the Gulf of Maine's mesh",
    "guidance": "contact with simulated fish under the planner, a chase and a patrol",
    "analyses": "how often the intervals for time in a zone, arrival and survival hold a simulation's truth",
    "map": "what an open map costs a service with 1,000 fish, and the page's own speed",
    "year": "the memory of smoothing a year-long track",
}

if __name__ == "__main__":
    listing = "\n".join(f"  {name:10}{about}" for name, about in NAMES.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks", epilog=listing, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("name", choices=NAMES)
    parser.add_argument("--fish", type=int, default=1000, help="for service, map and month")
    parser.add_argument("--study", type=Path, help="for commands and analyses, instead of a simulated one")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="livetrack-benchmark-") as scratch:
        print(json.dumps(import_module(f"benchmarks.{options.name}").measure(Path(scratch), options)))

"""A fish's progress as bytes: msgpack with raw arrays, the same for every back end.

Checkpoints are a cache. One of another format is not migrated but made again from the journal.
"""

from typing import Any

import msgpack
import numpy as np

from livetrack.kernels.arrays import Array, Cloud
from livetrack.kernels.backend import Backend
from livetrack.models.acoustic import Site
from livetrack.models.observation import Fix, Target
from livetrack.tracking.evidence import Ping, Sighting
from livetrack.tracking.filter import Belief
from livetrack.tracking.follower import Progress
from livetrack.tracking.history import Frame, History, Shelf
from livetrack.tracking.screening import Anchor, Standing

CHECKPOINT_FORMAT = 1
_DTYPES = ("|u1", "|i1", "<u2", "<i4", "<f4")


def encode(progress: Progress, backend: Backend) -> bytes:
    clouds: dict[int, list[Any]] = {}  # a belief and its anchor are often one cloud

    def array(values: Array | None) -> Any:
        if values is None:
            return None
        host = np.ascontiguousarray(backend.to_host(values))
        return _DTYPES.index(host.dtype.str), host.shape, host.data.cast("B")

    def belief(one: Belief) -> Any:
        cloud = one.cloud
        clouds.setdefault(id(cloud), [array(cloud.state), array(cloud.mode), array(cloud.log_weight)])
        return one._replace(cloud=list(clouds).index(id(cloud)))  # type: ignore[arg-type]

    def sighting(one: Sighting) -> Any:
        return (*one[:3], one.fix and (one.fix.x, one.fix.y, one.fix.sd_m))

    def anchor(one: Anchor | None) -> Any:
        return one and (belief(one.belief), sighting(one.sighting), one.log_likelihood)

    standing, history = progress.standing, progress.history
    fields = vars(progress) | {
        "belief": belief(progress.belief),
        "standing": (anchor(standing.anchor), anchor(standing.fallback), list(map(sighting, standing.suspects))),
        "history": (history.since, [(frame.step, list(map(array, frame.arrays))) for frame in history.newest_first()]),
    }
    return msgpack.packb((CHECKPOINT_FORMAT, fields, list(clouds.values())))


def decode(data: bytes, backend: Backend, shelf: Shelf) -> Progress:
    """Raises ValueError for another format."""
    number, fields, stored_clouds = msgpack.unpackb(data, use_list=False)
    if number != CHECKPOINT_FORMAT:
        raise ValueError(f"a checkpoint of format {number}")

    def array(stored: Any) -> Any:
        return stored and np.frombuffer(stored[2], _DTYPES[stored[0]]).reshape(stored[1]).copy()

    clouds = [Cloud(*(backend.to_device(array(part)) for part in cloud)) for cloud in stored_clouds]

    def belief(stored: Any) -> Belief:
        return Belief(stored[0], clouds[stored[1]], *stored[2:])

    def sighting(stored: Any) -> Sighting:
        step, target, pings, fix = stored
        placed = tuple(Ping(*ping)._replace(site=Site(*ping[4])) for ping in pings)
        return Sighting(step, Target(*target), placed, fix and Fix(*fix))

    def anchor(stored: Any) -> Any:
        return stored and Anchor(belief(stored[0]), sighting(stored[1]), stored[2])

    (since, frames), (newest, fallback, suspects) = fields["history"], fields["standing"]
    history = History(backend, shelf, since)
    for step, arrays in reversed(frames):
        history.add(Frame.from_arrays(step, list(map(array, arrays)), backend))
    standing = Standing(anchor(newest), anchor(fallback), tuple(map(sighting, suspects)))
    return Progress(**fields | {"belief": belief(fields["belief"]), "standing": standing, "history": history})

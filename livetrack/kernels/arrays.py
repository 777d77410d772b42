"""The arrays that kernels work on, and their layout. Positions are float32 local metres."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import NDArray

Array = NDArray[Any]

# Rows of Cloud.state. A model uses the first four and may add its own.
X, Y, VX, VY, PACE = range(5)

# Values of Cloud.mode. Those below DEAD are a model's own ways of being alive in the study area.
RETURNING, DEAD, LEFT = 5, 6, 7
MODES = 8

# A mode's fate is max(mode - DEAD + 1, 0).
FATE_ALIVE, FATE_DEAD, FATE_LEFT = range(3)

# A finite stand-in for log(0), so that sums and differences of log weights stay defined.
LOG_ZERO = -1e30

# A stride's random numbers are counted as step * STRIDES_IN_A_STEP + stride, and its later tries have these streams.
STRIDES_IN_A_STEP = 1 << 16
REDRAW_STREAMS = 64

TILE_BITS = 5
TILE = 1 << TILE_BITS

# A cell of water is one uint32, so that a move costs one look-up.
ROOM_MASK = 0x3F  # cells that can be crossed in any direction without meeting land
UNBOUNDED = ROOM_MASK  # the room of open water
EXIT = 1 << 6  # a fish that gets here has left the study area
REGION_SHIFT, REGION_MASK = 7, 0xF
EAST, WEST, NORTH, SOUTH = (1 << bit for bit in range(11, 15))  # sides that can be crossed
NORTH_EAST, NORTH_WEST, SOUTH_EAST, SOUTH_WEST = (1 << bit for bit in range(15, 19))  # by either way round
SIDES = EAST | WEST | NORTH | SOUTH
CORNERS = NORTH_EAST | NORTH_WEST | SOUTH_EAST | SOUTH_WEST
BANK_SHIFT, BANK_MASK = 19, 0x1F  # the direction of the bank's normal, in 64ths of a turn
FLOW_SHIFT = 24  # the direction of migration, in 256ths of a turn


class Grid(NamedTuple):
    """A sparse raster of square tiles. Cell (i, j) covers x from i to i + 1 cell widths, and y likewise.

    The width is a power of two, so float32 arithmetic puts a position in the same cell everywhere.
    Positions beyond the grid take its nearest cell.
    """

    tiles: Array  # int32 [rows, columns]: where each tile's cells start; 0 is the shared empty tile
    i0: int  # the cell at the grid's south-west corner
    j0: int
    per_metre: float


class Raster(NamedTuple):
    grid: Grid
    values: Array


class Key(NamedTuple):
    """Names one stream of random numbers. The step and the particle make up the counter."""

    high: int
    low: int
    stream: int = 0


class Switching(NamedTuple):
    """Tables of a correlated walk whose manner depends on the region and the particle's mode."""

    drift_m_s: Array  # [region, mode]: along the direction of migration, at a pace of 0
    swim_m_s: Array  # [region, mode]: standard deviation of each axis of the random velocity
    persistence_s: Array  # [region, mode]
    rates_per_s: Array  # [region, mode, next mode]
    by_night: Array  # [region, mode, next mode]: the log of the rate's factor at solar midnight
    pace_sd: float  # of the log of a fish's own speed
    pace_persistence_s: float
    solar_offset_s: float  # local solar time minus UTC


class Triangles(NamedTuple):
    """A mesh, with a grid of square buckets that each list the triangles they touch, likeliest first.

    The triangles from `inner` on lie on the mesh's rim, and a spare last one stands for all that is outside.
    """

    nodes: Array  # int32 [triangle, 3]
    frames: Array  # float32 [triangle, 6]: its first node, and the matrix from there to the other two's shares
    first: Array  # int32 [bucket + 1]: where each bucket's members start
    members: Array  # with one more at the end, for the empty buckets there to point at
    covered: Array  # uint8 [rows, columns]: 1 for a bucket that is wholly inside the mesh
    west: float
    south: float
    per_metre: float
    inner: int


class Places(NamedTuple):
    """Where particles are in a mesh."""

    triangle: Array  # int32 [particle]
    shares: Array  # float32 [2, particle]: of the triangle's second and third nodes


class Strides(NamedTuple):
    """A step made of independent strides. One that meets land is drawn again, and after the last try undone."""

    count: int  # type: ignore[assignment]
    scale_m: float  # the radius of a uniform disc, or the standard deviation on each axis
    disc: bool
    tries: int
    outline: Triangles  # a stride must end inside this too


class Footprint(NamedTuple):
    """The square of cells around a receiver, on the grid of the silence field."""

    i0: int
    j0: int
    per_metre: float
    shadowed: Array  # uint8 [rows, columns]: 1 where land lies between the cell and the receiver


@dataclass(slots=True)
class Cloud:
    state: Array  # float32 [row, particle]
    mode: Array  # uint8 [particle]
    log_weight: Array  # float32 [particle], not normalised

    def __len__(self) -> int:
        return len(self.mode)

    def copy(self) -> "Cloud":
        return Cloud(self.state.copy(), self.mode.copy(), self.log_weight.copy())


class Packed(NamedTuple):
    """A cloud's positions, velocities and modes in 7 bytes a particle, as smoothers keep them."""

    position: Array  # uint16 [2, particle]
    velocity: Array  # int8 [2, particle]
    mode: Array
    scale: Array  # float32: x and y at 0, metres per unit of position, m/s per unit of velocity

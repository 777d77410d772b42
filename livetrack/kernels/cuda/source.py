"""The text that NVRTC compiles: the kernels, after the constants that they share with the CPU's."""

from importlib.resources import files

from livetrack.kernels import arrays
from livetrack.kernels.cpu import functions, hearing, mesh, packed, random, shore, weights

# A fused multiply-add rounds once where the CPU kernels round twice.
OPTIONS = ("--std=c++14", "--fmad=false")

_CONSTANTS = {
    name: value for name, value in vars(arrays).items() if name.isupper() and isinstance(value, int | float)
} | {
    "LOT": random.LOT,
    "MAX_HOPS": shore.MAX_HOPS,
    "MARGIN": float(shore.MARGIN),
    "SLACK": float(mesh.SLACK),
    "LEAST_POSITIVE": float(functions.LEAST_POSITIVE),
    "LOG_RETURN": float(hearing.LOG_RETURN),
    "LEAST_TWIST": float(hearing.LEAST_TWIST),
    "TALLY_UNIT": weights.TALLY_UNIT,
    "MASS_UNIT": packed.MASS_UNIT,
}


def kernel_source() -> str:
    defines = "".join(f"#define {name} ({value!r})\n" for name, value in _CONSTANTS.items())
    parts = ("elementary.cu", "moves.cu", "weights.cu", "fields.cu")
    return defines + "".join((files("livetrack.kernels.cuda") / part).read_text("utf-8") for part in parts)

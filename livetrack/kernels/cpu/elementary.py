"""Polynomial log, exp, sine and cosine. They vectorise, and are good to a few parts in a million."""

import numpy as np

from livetrack.kernels.cpu.compiling import bits_of, f32, float_from, i32, inline, u32

_SQRT_HALF_BITS = 0x3F3504F3


@inline
def log(value: float) -> float:
    bits = bits_of(value)
    exponent = i32(i32(bits - i32(_SQRT_HALF_BITS)) >> 23)
    mantissa = float_from(i32(bits - i32(exponent << 23)))
    s = (mantissa - f32(1)) / (mantissa + f32(1))
    q = s * s
    return f32(exponent) * f32(0.6931472) + s * (f32(2) + q * (f32(2 / 3) + q * (f32(2 / 5) + q * f32(2 / 7))))


@inline
def exp(value: float) -> float:
    """Exactly 0 below -40, which keeps squares of the result clear of slow subnormal numbers."""
    clipped = min(max(value, f32(-41)), f32(80))
    whole = np.floor(clipped * f32(1.442695) + f32(0.5))
    r = clipped - whole * f32(0.6931472)
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * (f32(1 / 24) + r * f32(1 / 120)))))
    power = float_from(i32(i32(i32(whole) + i32(127)) << 23))
    return series * power if value > f32(-40) else f32(0)


@inline
def direction(turn: int) -> tuple[float, float]:
    """Cosine and sine of an angle given in 2**-32 turns."""
    # The low 31 bits, signed, span a half turn; the far half is its mirror through the origin.
    a = f32(i32(u32(turn) << 1)) * f32(np.pi / 2**32)
    q = a * a
    sine = a * (f32(1) + q * (f32(-1 / 6) + q * (f32(1 / 120) + q * (f32(-1 / 5040) + q * f32(1 / 371000)))))
    cosine = f32(1) + q * (f32(-1 / 2) + q * (f32(1 / 24) + q * (f32(-1 / 720.1) + q * f32(1 / 41250))))
    sign = f32(-1) if i32(u32(turn) + u32(1 << 30)) < 0 else f32(1)
    return sign * cosine, sign * sine

"""How kernels are compiled, and the casts that keep their arithmetic in 32 bits."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba widens mixed arithmetic to 64 bits, which halves the lanes of a vector.
f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64
u32: Any = np.uint32
u64: Any = np.uint64

# Particles in one pass: few enough to stay in the nearer caches, and enough that those by the shore fill vectors.
BLOCK = 2048
LANES = 16
ROW = BLOCK + LANES  # of scratch arrays: rows a power of two apart would compete for the same lines of the cache

_njit: Any = numba.njit
_intrinsic: Any = intrinsic
# No multiply is fused with an add, so a cloud has the same bits on every processor and back end.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    return cast(Function, _njit(cache=True, **_OPTIONS)(function))


def reduction(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. No cloud depends on one."""
    flags = {"contract", "reassoc", "nnan", "nsz"}
    return cast(Function, _njit(cache=True, fastmath=flags, **_OPTIONS)(function))


def helper(function: Function) -> Function:
    """A part of a kernel that allocates nothing, and so can skip the atomic counting of references to arrays."""
    return cast(Function, _njit(_nrt=False, **_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A helper that LLVM must merge into its caller: a call would stop a loop from vectorising."""
    return cast(Function, _njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


@kernel
def aligned_zeros(count: int) -> Any:
    """Float32 scratch that starts on a cache line, so that no vector straddles two."""
    spare = np.zeros(count + LANES, np.float32)
    skip = -i64(spare.ctypes.data) % (4 * LANES) // 4
    return spare[skip : skip + count]


def _reinterpreter(source: Any, target: Any) -> Any:
    def reinterpret(_context: Any, _value: Any) -> Any:
        def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return _intrinsic(reinterpret)


bits_of = _reinterpreter(numba.float32, numba.int32)
float_from = _reinterpreter(numba.int32, numba.float32)


@_intrinsic
def flag_bits(_context: Any, flags: Any, start: Any) -> Any:
    """The 64 bytes from flags[start] as the bits of an integer: one instruction where there are wide vectors."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        vector = ir.VectorType(ir.IntType(8), 64)
        loaded = builder.load(builder.bitcast(builder.gep(data, [arguments[1]]), vector.as_pointer()), align=1)
        return builder.bitcast(builder.icmp_unsigned("!=", loaded, ir.Constant(vector, None)), ir.IntType(64))

    return numba.uint64(flags, start), generate


@_intrinsic
def lowest_bit(_context: Any, _bits: Any) -> Any:
    return numba.uint64(numba.uint64), lambda _c, builder, _s, arguments: builder.cttz(arguments[0], ir.IntType(1)(1))

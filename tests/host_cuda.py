"""A stand-in for CuPy that runs the real CUDA source on the CPU. Only the arrays and the launch are replaced.

It is as strict as CuPy about mixing host and device arrays, and stricter about a kernel's arguments.
"""

import ctypes
import re
import subprocess
import time
from collections import Counter
from functools import cache
from types import SimpleNamespace

import numpy as np

PRELUDE = r"""
#include <cmath>
#include <cstring>
#include <type_traits>
#include <utility>
#define __global__
#define __device__
struct Index { unsigned x, y; };
static thread_local Index blockIdx, blockDim, threadIdx;
inline int __float_as_int(float value) { int bits; memcpy(&bits, &value, 4); return bits; }
inline float __int_as_float(int bits) { float value; memcpy(&value, &bits, 4); return value; }
inline void atomicAdd(unsigned long long *total, unsigned long long more) { *total += more; }

// 1000 for a pointer, 100 for a floating type, and the size; a pointer to a structure is 1000 alone.
template <class T, class E = std::remove_pointer_t<T>> constexpr int kind =
    std::is_class<E>::value ? 1000 : 1000 * std::is_pointer<T>::value + 100 * std::is_floating_point<E>::value + sizeof(E);

template <class... A, size_t... N> int run(void (*kernel)(A...), const int *shape, void **given, const int *kinds, std::index_sequence<N...>) {
    const int wanted[] = {kind<A>..., 0};
    for (size_t n = 0; n <= sizeof...(A); n++) if (wanted[n] != (wanted[n] == 1000 ? kinds[n] - 1 : kinds[n])) return n + 1;
    blockDim.x = shape[2];
    // Backwards, since no kernel may rely on the order of its threads.
    for (blockIdx.y = shape[1]; blockIdx.y--;) for (blockIdx.x = shape[0]; blockIdx.x--;) for (threadIdx.x = shape[2]; threadIdx.x--;)
        kernel(*(A *)given[N]...);
    return 0;
}
template <class... A> int run(void (*kernel)(A...), const int *shape, void **given, const int *kinds) {
    return run(kernel, shape, given, kinds, std::index_sequence_for<A...>());
}
"""


def kernel_names(code):
    return re.findall(r"(?m)^KERNEL (\w+)", code)


@cache
def _compile(code, folder):
    launchers = "".join(
        f'extern "C" int launch_{name}(const int *shape, void **given, const int *kinds) {{ return run({name}, shape, given, kinds); }}\n'
        for name in kernel_names(code)
    )
    library = folder / f"kernels{hash(code):x}.so"
    flags = ["-std=c++14", "-O2", "-ffp-contract=off", "-fno-math-errno", "-shared", "-fPIC", "-Wall", "-Werror"]
    subprocess.run(
        ["g++", *flags, "-x", "c++", "-", "-o", library], input=PRELUDE + code + launchers, text=True, check=True
    )
    return ctypes.CDLL(library)


def _unwrap(value):
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("a host array was mixed with device arrays")
    return type(value)(map(_unwrap, value)) if type(value) in (tuple, list) else getattr(value, "_host", value)


def _lift(function):
    return lambda *arguments, **options: DeviceArray(function(*_unwrap(arguments), **options))


class DeviceArray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, host):
        self._host = np.asarray(host)
        self.shape, self.dtype, self.data = (
            self._host.shape,
            self._host.dtype,
            SimpleNamespace(ptr=self._host.ctypes.data),
        )

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __array_ufunc__(self, ufunc, method, *inputs, **options):
        return DeviceArray(
            getattr(ufunc, method)(*_unwrap(inputs), **{key: _unwrap(value) for key, value in options.items()})
        )

    def __getattr__(self, name):
        if name not in ("copy", "astype", "min", "max", "sum", "argmax", "take"):
            raise AttributeError(name)
        return _lift(getattr(self._host, name))

    def __getitem__(self, index):
        return DeviceArray(self._host[_unwrap(index)])

    def __setitem__(self, index, value):
        self._host[_unwrap(index)] = _unwrap(value)

    def __len__(self):
        return len(self._host)

    def __int__(self):
        return int(self._host)

    def __float__(self):
        return float(self._host)


class HostCupy:
    """`allocations_left` makes it run out of memory, and `spoil` edits the source as a faulty device would."""

    zeros, cumsum, concatenate, stack = map(staticmethod, map(_lift, (np.zeros, np.cumsum, np.concatenate, np.stack)))

    def __init__(self, folder, spoil=lambda code: code, busy_s=0):
        self._folder, self._spoil = folder, spoil
        self.allocations_left, self.launches, self.clouds, self.bytes_moved = np.inf, Counter(), Counter(), 0
        stream = SimpleNamespace(synchronize=lambda: time.sleep(busy_s))
        self.cuda = SimpleNamespace(
            runtime=SimpleNamespace(getDeviceCount=lambda: 1), get_current_stream=lambda: stream
        )

    def empty(self, shape, dtype):
        self.allocations_left -= 1
        if self.allocations_left < 0:
            raise MemoryError("Out of memory allocating")
        return DeviceArray(np.full(shape, 77, dtype))

    def asarray(self, host):
        self.bytes_moved += host.nbytes
        return DeviceArray(host.copy())

    def asnumpy(self, array):
        self.bytes_moved += array._host.nbytes if isinstance(array, DeviceArray) else 0
        return getattr(array, "_host", array).copy()

    def unique(self, array, return_inverse):
        return tuple(map(DeviceArray, np.unique(_unwrap(array), return_inverse=return_inverse)))

    def RawModule(self, code, options):
        library = _compile(self._spoil(code), self._folder)
        return SimpleNamespace(get_function=lambda name: lambda *launch: self._launch(library, name, *launch))

    def _launch(self, library, name, grid, block, arguments):
        values, kinds = [], []
        for one in arguments:
            pointer = isinstance(one, DeviceArray)
            assert isinstance(one, np.generic) or (pointer and one._host.flags.c_contiguous), (name, type(one))
            values.append(np.array(one.data.ptr if pointer else one))
            kinds.append(1000 * pointer + 100 * (one.dtype.kind == "f") + one.dtype.itemsize)
        given = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        wrong = getattr(library, f"launch_{name}")(
            (ctypes.c_int * 3)(*grid, *block), given, (ctypes.c_int * 99)(*kinds)
        )
        assert not wrong, f"argument {wrong} of {name} has the wrong type"
        self.launches[name] += 1
        self.clouds[name] += grid[1]

"""Picking a back end, and checking a GPU before trusting it."""

import logging
from importlib import import_module
from typing import Any

import numpy as np

from livetrack.errors import InputError
from livetrack.kernels.backend import Backend
from livetrack.kernels.cpu.backend import CpuBackend
from livetrack.kernels.exercise import exercise

logger = logging.getLogger(__name__)

_MAY_DIFFER = 0.002  # of the values: a last bit may send a particle the other way at a bank


def choose_backend(name: str) -> Backend:
    if name not in ("auto", "cpu", "cuda"):
        raise InputError(f"unknown back end {name!r}; use auto, cpu or cuda")
    if name == "cpu":
        return CpuBackend()
    backend, reason = _try_cuda()
    if backend is None and name == "cuda":
        raise InputError(f"--backend cuda cannot be used: {reason}")
    logger.info("using the %s: %s", "GPU" if backend else "CPU", reason)
    return backend or CpuBackend()


def _try_cuda() -> tuple[Backend | None, str]:
    try:
        cupy: Any = import_module("cupy")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        return None, "a GPU needs CuPy, from the extra cuda12 or cuda13" if missing else f"CuPy does not load ({error})"
    try:
        if cupy.cuda.runtime.getDeviceCount() == 0:
            return None, "CuPy finds no GPU"
    except RuntimeError as error:
        return None, f"CuPy finds no GPU ({error})"
    from livetrack.kernels.cuda.backend import CudaBackend

    try:
        backend = CudaBackend(cupy)
        found = exercise(backend)
    except Exception as error:  # a driver, a compiler and a device each have their own errors
        return None, f"the GPU failed its self-check ({error!r:.300})"
    for name, expected in exercise(CpuBackend()).items():
        if np.mean(~np.isclose(found[name], expected, rtol=1e-4, atol=1e-9)) > _MAY_DIFFER:
            return None, f"the GPU failed its self-check: its {name} differs from the CPU's"
    return backend, "it passed its self-check against the CPU kernels"

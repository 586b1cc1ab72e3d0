"""How kernels are compiled."""

from typing import Any

import numba
import numpy as np
from numba.core import event

from napari_dtgv.solvers import compiling

Scalar = Any
"""A float32 or complex64 inside a kernel. A Python float would turn its sums into float64."""

# Everything in fast-math but the assumption that nothing is NaN or infinite: NaN marks a pixel
# without data, and an infinite floor marks no bound.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"nsz", "arcp", "contract", "afn", "reassoc"},
    "error_model": "numpy",
}


def kernel(function: Any) -> Any:
    """A function that Python calls on a band of rows. See `threads.for_bands`."""
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder can hold the cache: the installation and home are read-only.
        return numba.njit(nogil=True, **_OPTIONS)(function)


inlined = numba.njit(forceinline=True, **_OPTIONS)
"""A piece of a kernel."""


@inlined
def power(value: Scalar) -> Scalar:
    """|value|²."""
    return value.real**2 + value.imag**2


@inlined
def times(factor: Scalar, value: Scalar) -> Scalar:
    """A real times a complex number. numba would make both complex, and double the work."""
    return np.complex64(complex(factor * value.real, factor * value.imag))


class _Announcer(event.Listener):
    """Keeps `compiling` up to date. Loading a kernel from the cache is no compilation."""

    def __init__(self) -> None:
        self._depth = 0  # numba compiles under one lock, so calls nest and never interleave.

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        compiling.set()

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            compiling.clear()


event.register("numba:compile", _Announcer())

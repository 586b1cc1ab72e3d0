"""How kernels are compiled."""

from collections.abc import Callable
from functools import partial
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


def _shortcuts(allocates: bool) -> dict[str, bool]:
    """Return those of numba's undocumented options that this numba has.

    Without counting references and without a C wrapper, a kernel compiles a fifth faster. It
    computes the same either way.
    """
    wanted = {"no_cfunc_wrapper": True, "_nrt": allocates}
    known = getattr(getattr(numba.core, "cpu", None), "CPUTargetOptions", None)
    return {name: value for name, value in wanted.items() if hasattr(known, name)}


def kernel(function: Any, *signatures: str, allocates: bool = False) -> Any:
    """Compile a function that Python calls on a band of rows. See `threads.for_bands`.

    A kernel is handed every array that it needs, unless it `allocates`.
    """
    options = _OPTIONS | {"nogil": True} | _shortcuts(allocates)
    try:
        return numba.njit(*signatures, cache=True, **options)(function)
    except RuntimeError:  # No folder can hold the cache: the installation and home are read-only.
        return numba.njit(*signatures, **options)(function)


allocating_kernel = partial(kernel, allocates=True)
"""A kernel that makes arrays of its own."""


def kernel_for(signature: str) -> Callable[[Any], Any]:
    """Return a kernel that is compiled once, at its import, for all arrays of the signature."""
    return lambda function: kernel(function, signature)


inlined = numba.njit(inline="always", **_OPTIONS)
"""A piece of a kernel. It is inlined before it is typed, or it would be compiled at every level."""


@inlined
def power(value: Scalar) -> Scalar:
    """Return |value|² of a complex number."""
    return value.real * value.real + value.imag * value.imag


@inlined
def times(factor: Scalar, value: Scalar) -> Scalar:
    """Multiply a complex number by a real one. numba would make both complex, at twice the work."""
    return np.complex64(complex(factor * value.real, factor * value.imag))


class _Announcer(event.Listener):
    """A listener that keeps `compiling` up to date.

    Loading a kernel from the cache is no compilation.
    """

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

"""Checks on what callers pass in. Each failure names the argument and the way out."""

import math
import sys
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from napari_dtgv.core.notices import Refusal

# Pickles of earlier releases name the warning's class in this module.
from napari_dtgv.core.notices import RestorationWarning as RestorationWarning

Array = NDArray[Any]

_LARGEST_VALUE = 1e37  # float32 ends at 3.4e38, and a restored peak may be far above the input's.


def size(shape: tuple[int, ...]) -> str:
    """Write a shape as messages show it, such as "256 × 256"."""
    return " × ".join(map(str, shape))


def in_memory(values: Any) -> Any:
    """Read a lazy array's values on this machine, since a cluster's workers may not see its file.

    Only an array that already lies on a cluster is fetched from there.
    """
    if not hasattr(values, "compute"):
        return values
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of(getattr(values, "data", values)):
        return values.compute()
    return values.compute(scheduler="threads")


def as_numbers(values: ArrayLike, name: str) -> Array:
    """Convert any input to a float array, with NaN where it is masked.

    The result may share the input's memory.
    """
    values = in_memory(values)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise Refusal(
            "bad_argument", f"The {name} is not a rectangular array of numbers."
        ) from error
    if array.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text", "S": "text"}.get(
            array.dtype.kind, f"objects of type {type(values).__name__}"
        )
        raise Refusal(
            "bad_argument", f"The {name} must be an array of real numbers, but it holds {found}."
        )
    if array.size == 0:
        raise Refusal("bad_argument", f"The {name} is empty: its shape is {size(array.shape)}.")
    # float32 holds 16-bit integers exactly; wider types keep their digits until they are centred.
    array = array.astype(np.result_type(array.dtype, np.float32), copy=False)
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def finite(value: object, name: str) -> float:
    """Return the value as a float, or refuse it if it is no finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise Refusal("bad_argument", f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: object, name: str) -> float:
    """Return the value as a float, or refuse it if it is no finite number above zero."""
    number = finite(value, name)
    if number <= 0:
        raise Refusal("bad_argument", f"{name} must be greater than 0, not {number:g}.")
    return number


def random_generator(seed: int) -> np.random.Generator:
    """Make the random generator of a seed.

    There is no unseeded one, so every result can be repeated.
    """
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise Refusal("bad_argument", f"seed must be a whole number, 0 or more, not {seed!r}.")
    return np.random.default_rng(seed)


def check_magnitude(largest: float) -> None:
    """Refuse an image whose largest absolute value is too large to restore in float32."""
    if largest > _LARGEST_VALUE:
        raise Refusal(
            "bad_image", "The image has values above 1e37, too large for float32: scale it down."
        )

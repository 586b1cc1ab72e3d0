"""Checks on what callers pass in. Each failure names the argument and the way out."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from numbers import Real
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

_T = TypeVar("_T")
_PACKAGE = str(Path(__file__).parents[1])
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


class RestorationWarning(UserWarning):
    """Something doubtful but usable."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    if listener := _listener.get():
        listener(message)
        return
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RestorationWarning, stacklevel=level)


@contextmanager
def warnings_sent_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Redirect this thread's warnings. `warnings.catch_warnings` would catch every thread's."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def listened_to(work: Iterator[_T], listener: Callable[[str], None]) -> Iterator[_T]:
    """Redirect the warnings of a generator, and not those of its caller between its steps."""
    while True:
        with warnings_sent_to(listener):
            step = list(islice(work, 1))
        if not step:
            return
        yield step[0]


def size(shape: tuple[int, ...]) -> str:
    """A shape as messages show it: "256 × 256"."""
    return " × ".join(map(str, shape))


def in_memory(values: Any) -> Any:
    """A lazy array's values, read on this machine: a cluster's workers may not see its file.

    Only an array that already lies on a cluster is fetched from there.
    """
    if not hasattr(values, "compute"):
        return values
    distributed = sys.modules.get("distributed")
    if distributed and distributed.futures_of(getattr(values, "data", values)):
        return values.compute()
    return values.compute(scheduler="threads")


def as_numbers(values: ArrayLike, name: str) -> Array:
    """A float array, NaN where the input is masked. It may share the input's memory."""
    values = in_memory(values)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The {name} is not a rectangular array of numbers.") from error
    if array.dtype.kind not in "biuf":
        found = {"c": "complex numbers", "U": "text", "S": "text"}.get(
            array.dtype.kind, f"objects of type {type(values).__name__}"
        )
        raise ValueError(f"The {name} must be an array of real numbers, but it holds {found}.")
    if array.size == 0:
        raise ValueError(f"The {name} is empty: its shape is {size(array.shape)}.")
    # float32 holds 16-bit integers exactly; wider types keep their digits until they are centred.
    array = array.astype(np.result_type(array.dtype, np.float32), copy=False)
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def finite(value: object, name: str) -> float:
    """A finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive(value: object, name: str) -> float:
    """A finite number above zero."""
    number = finite(value, name)
    if number <= 0:
        raise ValueError(f"{name} must be greater than 0, not {number:g}.")
    return number


def random_generator(seed: int) -> np.random.Generator:
    """The generator of a seed. There is no unseeded one."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ValueError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    return np.random.default_rng(seed)

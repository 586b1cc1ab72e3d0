"""What a restoration gives back."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Notice
from napari_dtgv.core.spans import middle
from napari_dtgv.core.stack import Stack
from napari_dtgv.settings import Settings
from napari_dtgv.solvers.stopping import Record

_GLIMPSE_SIDE = 384


class Glimpse(NamedTuple):
    """The middle of the middle plane of an input, kept to be shown beside its result."""

    key: tuple[int | slice, ...]
    channel_axis: int | None
    """The axis of the channels in what the key gives."""
    pixels: Any

    @classmethod
    def of(cls, image: Stack) -> "Glimpse | None":
        """Copy it from a NumPy or a dask array, which is not read for this. Others give none."""
        if not (isinstance(image.values, np.ndarray) or hasattr(image.values, "dask")):
            return None
        others = [axis for axis in range(len(image.shape)) if axis != image.channel_axis]
        key: list[int | slice] = [slice(None)] * len(image.shape)
        for axis in others:
            n = image.shape[axis]
            key[axis] = middle(n, _GLIMPSE_SIDE) if axis in others[-2:] else n // 2
        own = image.channel_axis
        axis_left = None if own is None else sum(each < own for each in others[-2:])
        return cls(tuple(key), axis_left, image.values[tuple(key)].copy())

    def as_channels(self, part: Array) -> Array:
        return part[None] if self.channel_axis is None else np.moveaxis(part, self.channel_axis, 0)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A restored image, and how it was reached."""

    image: Array
    """The restored image as float32, in the input's shape and units."""
    converged: bool
    """Whether the solver met its tolerance before it ran out of iterations."""
    history: tuple[Record, ...]
    """A record of each iteration."""
    settings: Settings
    """Every choice, with the automatic ones resolved. Passing them back gives the same image."""
    residual: Array | None = None
    """If it was asked for: the input minus the result blurred again, divided by the noise."""
    warnings: tuple[Notice, ...] = ()
    """The warnings that were given. Each is a `str` with a `kind`, a `channel` and a `remedy`."""
    _glimpse: Glimpse | None = None

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype, copy=copy)

    def __repr__(self) -> str:
        from napari_dtgv.reports import report

        return report.in_one_sentence(self)

    def _repr_png_(self) -> bytes | None:
        """Show the input beside the result in Jupyter."""
        from napari_dtgv.reports.glimpse import as_png  # It loads matplotlib.

        if (own := self._glimpse) is None:
            return None
        before, after = (own.as_channels(np.asarray(x)) for x in (own.pixels, self.image[own.key]))
        return as_png(before, after, repr(self), apart=self.settings.dimensions == 3)

    @property
    def methods(self) -> str:
        """A paragraph for a paper's methods, with the run's warnings and the papers to cite."""
        from napari_dtgv.reports import methods, report

        psf = methods.psf_in_words(self.settings)
        return methods.methods(self.settings, psf, report.outcome(self), self.warnings)

    @property
    def iterations(self) -> int:
        """The number of iterations that were run."""
        return len(self.history)


@dataclass(frozen=True, eq=False, repr=False)
class Step(Result):
    """The result so far. Its image is its own, and later steps leave it alone."""

    @property
    def iteration(self) -> int:
        """The number of this iteration, counted from 1."""
        return len(self.history)

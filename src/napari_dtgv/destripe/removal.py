"""`remove_stripes`, and its result."""

from dataclasses import dataclass, field
from itertools import pairwise, product
from typing import Any, Literal
from uuid import uuid4

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array, positive
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.progress import Progress, Work, completed
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.destripe.remover import spans, stripes_of, without_stripes

_Window = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Destriped:
    """An image and its stripes, apart. Their sum is the input."""

    image: Any = field(repr=False)
    """The image without stripes, as floats. It is a dask array unless the input was in memory."""
    stripes: Any = field(repr=False)
    """What was taken away, in the image's units. It is 0 where a pixel is missing."""
    angle: float | None
    """The stripes' angle in degrees counter-clockwise from horizontal, or None if none were found.
    """

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.image, dtype, copy=copy)


def remove_stripes(
    image: ArrayLike,
    angle: float | Literal["auto"] | None = None,
    strength: float = 1,
    *,
    channel_axis: int | None = None,
) -> Destriped:
    """Remove shadows, curtains or scan lines. Real fibres at the same angle go with them.

    Args:
        image: A plane or a stack of planes, which then share one angle. NaN, infinite and masked
            pixels count as missing. A dask or zarr array gives dask arrays, of which each tile is
            worked on only when it is read.
        angle: Along the stripes, in degrees counter-clockwise from horizontal. It must be right to
            half a degree. By default it is found, and an image without stripes is left as it is.
        strength: 2 removes more, and 0.5 less.
        channel_axis: The axis of the channels, if there is one.
    """
    raw = Stack(image, channel_axis)
    clean = completed(cleaned(raw, angle, strength))
    if isinstance(raw.values, np.ndarray):
        return completed(in_memory_apart(raw, clean))
    return lazily_apart(raw, clean)


def cleaned(raw: Stack, angle: Any, strength: float) -> Work[Stack]:
    """Check the arguments of `remove_stripes`, and return the stack that reads without stripes."""
    wanted = checked_angle("auto" if angle is None else angle, "The stripes' angle")
    return without_stripes(raw, [wanted] * raw.channels, positive(strength, "strength"))


def angle_taken(clean: Stack) -> float | None:
    """Return the angle of the stripes in the first channel that has any."""
    return next((each.angle for each in stripes_of(clean) if each), None)


def pieces(image: Stack) -> list[tuple[Index, _Window]]:
    """List the planes of a stack, each cut into windows that meet as few tiles as they can."""
    windows = product(*([slice(*ends) for ends in pairwise(each)] for each in _cuts(image)))
    return list(product(image.indices(), windows))


def _cuts(image: Stack) -> list[list[int]]:
    """Return the rows and the columns at which tiles begin, and those at which the plane ends."""
    return [[*(each.start for each in spans(side)), side] for side in image.sides]


def written(clean: Stack, out: Any) -> Work[None]:
    """Write a stack piece by piece into an array of its shape."""
    for done, (index, window) in enumerate(every := pieces(clean)):
        yield Progress("Removing the stripes", done, len(every))
        clean.write(out, index, window, clean.read(index, *window))


def in_memory_apart(raw: Stack, clean: Stack) -> Work[Destriped]:
    """Remove all the stripes now."""
    dtype = _dtype(raw)
    check_memory(2 * dtype.itemsize * int(np.prod(raw.shape)), "Pass it as a dask or zarr array.")
    image, stripes = np.empty(raw.shape, dtype), np.empty(raw.shape, dtype)
    for done, (index, window) in enumerate(every := pieces(raw)):
        yield Progress("Removing the stripes", done, len(every))
        for out, values in zip((image, stripes), _apart(raw, clean, index, window), strict=True):
            raw.write(out, index, window, values)
    return Destriped(image, stripes, angle_taken(clean))


def lazily_apart(raw: Stack, clean: Stack) -> Destriped:
    """Return dask arrays, whose stripes are removed when they are read."""
    import dask.array

    def block(which: int, block_id: tuple[int, ...] = ()) -> Array:
        *index, _, down, across = block_id
        window = (slice(*ends[n : n + 2]) for ends, n in zip(cuts, (down, across), strict=True))
        return _apart(raw, clean, tuple(index), tuple(window))[which][(None,) * len(index)]

    cuts = _cuts(raw)
    chunks = [(1,) * n for n in raw.leading] + [(raw.channels,)]
    chunks += [tuple(np.diff(each).tolist()) for each in cuts]
    about = {"chunks": tuple(chunks), "meta": np.empty((0,) * len(chunks), _dtype(raw))}
    arrays = (dask.array.map_blocks(block, n, name=f"stripes-{uuid4()}", **about) for n in (0, 1))
    image, stripes = map(raw.in_own_order, arrays)
    return Destriped(image, stripes, angle_taken(clean))


@np.errstate(invalid="ignore")
def _apart(raw: Stack, clean: Stack, index: Index, window: _Window) -> tuple[Array, Array]:
    """Read a window of a plane without its stripes, and those stripes."""
    image = clean.read(index, *window)
    return image, np.where(np.isfinite(image), raw.read(index, *window) - image, 0)


def _dtype(image: Stack) -> np.dtype:
    return image.read_plane(0, slice(1), slice(1)).dtype

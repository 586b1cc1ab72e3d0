"""Find the raw image that a result was restored from."""

import glob
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.linalg import norm
from skimage.filters import difference_of_gaussians

from napari_dtgv.core.checks import Array, in_memory
from napari_dtgv.core.notices import ignore, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Work
from napari_dtgv.core.spans import middle
from napari_dtgv.files.read import Source
from napari_dtgv.jobs import digests
from napari_dtgv.measure.tracing.tables import in_order_of

# A source is looked for up to so many folders above its result, and as many below each of those.
# That covers the results and the raw data of a study, side by side in conditions and replicates.
_LEVELS = 3
# The details of a result and of its source correlate by more than this, and those of two fields
# hardly at all. They are compared over at most so many pixels a side.
_ALIKE, _COMPARED = 0.3, 2048


def source_of(result: Picture, path: Path, folder: Path | None = None) -> Work[Picture | None]:
    """Return the source of the result at a path, or warn that it cannot be found.

    A file of the right name counts if it has the digest that the result holds. Where the result
    holds none, the file must be the only one of that name at its distance that looks like it.
    """
    made = json.loads(result.provenance or "{}")
    name = Path(str(made.get("source", ""))).name
    for files in _named(name, path, folder) if name else ():
        opened = (_opened(each, made.get("series", 0), result) for each in files)
        fitting = [each for each in opened if each]
        if "content" not in made and fitting:
            if fitting[1:]:
                break
            return fitting[0]
        for each in fitting:
            if (yield from digests.of_content(each)) == made["content"]:
                return each
    finding = f"It is a restoration, and its source {name}".rstrip() + " was not found."
    warn("no_source", f"{finding} So its fibres have no evidence.", "Keep the raw file near it.")
    return None


def _named(name: str, result: Path, folder: Path | None) -> Iterator[list[Path]]:
    """Yield the files of this name that lie equally near a result, the nearest first."""
    above = list(result.resolve().parents)[: _LEVELS + 1]
    places = [
        (each, depth) for up, each in enumerate(above) for depth in range(min(up, _LEVELS) + 1)
    ]
    places = [(folder, depth) for depth in range(_LEVELS + 1)] if folder else [*places, (Path(), 0)]
    seen = {result.resolve()}
    for top, depth in places:
        found = {each.resolve() for each in top.glob("*/" * depth + glob.escape(name))} - seen
        seen |= found
        yield sorted(found)


def _opened(path: Path, series: int, result: Picture) -> Picture | None:
    """Open an image if it could be a result's source."""
    try:
        with warnings_sent_to(ignore):
            picture = Source(path).picture(series, result.channel_axis)
    except ValueError:
        return None
    if sorted(picture.data.shape) != sorted(result.data.shape):
        return None
    own, other = (_detail(each) for each in (result, in_order_of(result, picture)))
    is_alike = own.shape == other.shape and np.vdot(own, other) >= _ALIKE * norm(own) * norm(other)
    return picture if is_alike else None


def _detail(picture: Picture) -> Array:
    """Return the middle of an image's middle plane, without its noise and its shading."""
    key = tuple(
        middle(n, _COMPARED) if axis in "YX" else n // 2
        for axis, n in zip(picture.axes, picture.data.shape, strict=True)
    )
    plane = np.nan_to_num(np.asarray(in_memory(picture.data[key]), float), posinf=0, neginf=0)
    return difference_of_gaussians(plane, 2, 6)

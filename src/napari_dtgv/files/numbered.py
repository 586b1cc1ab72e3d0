"""Files of one plane each, such as z_001.tif to z_120.tif, as one stack."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from napari_dtgv.core.checks import Array, in_memory, size
from napari_dtgv.core.notices import Refusal, ignore, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.lazy import Window, from_frames


def numbers_of(paths: Sequence[Path]) -> list[int] | None:
    """Return the one number in which the files' names differ, if there is just one."""
    parts = [re.split(r"(\d+)", path.name) for path in paths]
    if len(set(map(len, parts))) > 1:
        return None
    differing = [n for n, words in enumerate(zip(*parts, strict=True)) if len(set(words)) > 1]
    if len(differing) != 1 or differing[0] % 2 == 0:
        return None
    return [int(each[differing[0]]) for each in parts]


def stacked(paths: Sequence[Path], axis: str | None, read: Callable[[Path], Picture]) -> Picture:
    """Stack files by their numbers, or else in the order given.

    The first gives the sizes and the names.

    The new axis is `axis`, or else Z, or T where the files have a Z of their own.
    """
    if numbers := numbers_of(paths):
        paths = [path for _, path in sorted(zip(numbers, paths, strict=True))]
        if len({after - before for before, after in pairwise(sorted(numbers))}) > 1:
            warn(
                "gaps_in_numbers",
                f"The numbers from {paths[0].name} to {paths[-1].name} have gaps, now closed.",
            )
    first, files = read(paths[0]), tuple(path.resolve() for path in paths)
    if set(files) <= set(first.files):  # One file, or a linked set that is a stack already.
        return first
    if len(first.files) > 1 and set(files[1:]) & set(first.files):
        raise Refusal("unsupported_file", "it mixes a linked set with other files")
    axis = axis or ("T" if "Z" in first.axes and first.length("Z") > 1 else "Z")
    if first.length(axis) > 1:
        raise Refusal("unsupported_file", f"its files have a {axis.lower()} axis of their own")
    own = tuple(0 if each == axis else slice(None) for each in first.axes)  # It may be 1 long.

    @lru_cache(maxsize=1)
    def frame(number: int) -> Array:
        with warnings_sent_to(ignore):  # The first file has given them.
            data = read(paths[number]).data
        if (data.shape, data.dtype) != (first.data.shape, first.data.dtype):
            raise Refusal(
                "unsupported_file",
                f"it is no stack: {paths[number].name} holds {size(data.shape)} of {data.dtype}, "
                f"and {paths[0].name} {size(first.data.shape)} of {first.data.dtype}",
            )
        return data[own]

    def part(place: tuple[int, ...], window: Window) -> Array:
        return in_memory(frame(*place)[window])

    data = from_frames((len(paths),), first.data[own].shape, first.data.dtype, part)
    steps = {each: step for each, step in first.spacing.items() if each != axis}
    axes = axis + first.axes.replace(axis, "")
    return replace(first, data=data, axes=axes, spacing=steps, files=files, provenance=None)

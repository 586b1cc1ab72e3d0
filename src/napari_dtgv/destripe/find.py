"""Find the stripes of each channel of an image, on crops from all over it."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, Literal

import numpy as np

from napari_dtgv.core.checks import Array, size
from napari_dtgv.core.notices import Refusal, naming_channel, warn, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import CROP, Stack
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.corrections.fill import zero_fill
from napari_dtgv.corrections.stray_pixels import find_ceiling
from napari_dtgv.destripe.angle import Ridge, ridge_heights, ridge_in
from napari_dtgv.destripe.kinds import Stripes, stripes_like
from napari_dtgv.solvers.threads import each_of

WantedStripes = float | Literal["auto"] | None
"""The stripes to remove: those at an angle, any that are found, or none."""

SMALLEST_SIDE = 32
"""A plane with a shorter side has too few stripes to tell them from the specimen."""

_MOST_PLANES, _MOST_CROPS = 6, 9  # So many planes and crops of an image stand for it.
_SAME_ANGLE = 1  # Channels whose stripes are within so many degrees share the clearest one's angle.
_SEEKING = Progress("Looking for stripes")


def checked_angle(angle: Any, name: str) -> WantedStripes:
    """Read an argument that asks for stripes. The command line gives its angles as text."""
    word = str(angle).strip().lower()
    if word in ("none", "false"):
        return None
    if word in ("auto", "true"):
        return "auto"
    try:
        degrees = float(word.replace("−", "-").removesuffix("°"))
    except ValueError:
        degrees = math.nan
    if not math.isfinite(degrees):
        raise Refusal("bad_argument", f"{name} must be an angle in degrees or auto, not {angle!r}.")
    return wrap_angle(degrees)


def check_size(image: Stack) -> None:
    """Refuse an image whose planes are too small to have their stripes removed."""
    if min(image.rows, image.columns) < SMALLEST_SIDE:
        raise Refusal(
            "bad_image",
            f"The image ({size((image.rows, image.columns))}) is too small to tell stripes from "
            f"the specimen: each side must have at least {SMALLEST_SIDE} pixels.",
        )


def find_stripes(
    image: Stack, wanted: Sequence[WantedStripes], strength: float = 1
) -> Work[list[Stripes | None]]:
    """Return how to remove the stripes of each channel. A warning says where none were found."""
    check_size(image)
    crops, flags = yield from _crops(image)
    heights, ridges = [], list[Ridge | None]()
    for own, angle in zip(crops, wanted, strict=True):
        heights.append(each_of(ridge_heights, own, CROP**2) if angle is not None else [])
        ridges.append(ridge_in(_pooled(heights[-1])) if angle == "auto" and own else None)
        yield _SEEKING
    found: list[Stripes | None] = []
    for number, (angle, own) in enumerate(zip(wanted, crops, strict=True)):
        if ridge := ridges[number]:
            alike = (
                x for x in ridges if x and abs(wrap_angle(x.angle - ridge.angle)) < _SAME_ANGLE
            )
            angle = max(alike, key=lambda each: each.height).angle
        if isinstance(angle, float) and own:
            clearest = own[int(np.argmax(np.max(heights[number], axis=1)))]
            found.append(stripes_like([clearest, *own], angle, strength, flags[number]))
            yield _SEEKING
            continue
        found.append(None)
        if angle is not None:
            with warnings_sent_to(naming_channel(number, image.channels)):
                finding = "No stripes were found, so none were removed."
                warn("no_stripes", finding, "If you see some, give their angle.")
    return found


def angle_of_stripes(image: Stack, near: float | None, within: float) -> Work[float | None]:
    """Return the angle of the clearest stripes of any channel, within some degrees of another."""
    check_size(image)
    crops, _ = yield from _crops(image)
    every = (_pooled(each_of(ridge_heights, own, CROP**2)) for own in crops if own)
    ridges = list(filter(None, (ridge_in(heights, near, within) for heights in every)))
    return max(ridges, key=lambda each: each.height).angle if ridges else None


def _pooled(heights: list[Array]) -> Array:
    """Return the mean of the higher half of the crops' heights, since some may show no stripes."""
    return np.sort(heights, axis=0)[len(heights) // 2 :].mean(axis=0)


def _crops(image: Stack) -> Work[tuple[list[list[Array]], list[tuple[float, ...]]]]:
    """Read crops of each channel, with NaN for fill. Also return the values that are flags."""
    planes = np.unique(np.linspace(0, image.plane_count - 1, 2 * _MOST_PLANES + 1)[1::2].round())
    count = max(math.isqrt(_MOST_CROPS // len(planes)), 1)
    starts = (_starts(side, count) for side in (image.rows, image.columns))
    crops: list[list[Array]] = [[] for _ in range(image.channels)]
    flags: list[set[float]] = [set() for _ in range(image.channels)]
    for number, top, left in product(planes.astype(int).tolist(), *starts):
        piece = image.read_plane(number, slice(top, top + CROP), slice(left, left + CROP))
        for own, marks, crop in zip(crops, flags, piece, strict=True):
            fill = zero_fill(crop)
            marks |= {0.0} if fill.any() else set()
            if np.isfinite(crop := np.where(fill, np.nan, crop)).any():
                own.append(crop)
        yield _SEEKING
    for own, marks in zip(crops, flags, strict=True):
        ceiling = find_ceiling(np.concatenate([each.ravel() for each in own])) if own else None
        marks |= set() if ceiling is None else {ceiling}
    return crops, list(map(tuple, flags))


def _starts(side: int, most: int) -> list[int]:
    """Place at most so many crops along a side, each in the middle of its share of it."""
    count = min(math.ceil(side / CROP), most)
    middles = (np.arange(count) + 1 / 2) * side / count
    return np.clip(middles - CROP / 2, 0, max(side - CROP, 0)).astype(int).tolist()

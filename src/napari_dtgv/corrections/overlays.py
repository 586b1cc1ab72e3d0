"""Bars and text that were burnt into a picture.

A camera's image has grain, and optics give it soft edges. What a program drew has neither: it is
exactly even, and ends within a pixel.
"""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import contrast, fill_missing, noise_residual

_RULED = 24  # A bar has a straight edge of at least this many pixels along a row or a column.
_EVEN = 0.25  # What was drawn varies by at most this share of the median step, as in a JPEG.
_EXACT = 0.3  # At least this share of it has exactly one value, unlike the top of a ridge.
_SAMPLED_LINES = 64  # The median step is taken along about so many rows, and as many columns.
_JUMP = 0.5  # Its edge is at least this share of the image's contrast high.
# It has this share of that height in its first pixel. A saturated fibre has a third at most.
_ABRUPT = 0.5
_MOST_COLOURS = 4  # Bars are looked for in so many of the values that have straight edges.
_CORNERS = 0.15  # A bar's outline has at most this many corners a pixel. A ragged one has over 0.5.
_LARGEST_SHARE = 0.4  # What covers more of the picture than this is the specimen, or its ground.
_TALLEST_TEXT, _LEAST_TEXT = 100, 24  # The most rows of a word, and its fewest pixels of full ink.
_LETTER_GAP, _WORD_GAP = 5, 25  # Letters and words that are closer than this belong together.
_TEXT_JUMP = 2  # Ink stands out from its ground by this many times the image's contrast.
# Around a word, the first clear ring is within this share of that jump from the ring beyond it.
_TEXT_HALO = 0.08
_TEXT_EDGE = 0.6  # The ring next to the ink has made at least this share of the jump.
_STROKE, _IN_STROKES = (
    5,
    0.4,
)  # Straight strokes of this length hold at least this share of the ink.
# A line through a word crosses at least so many strokes. One along a saturated fibre crosses one.
_STROKES_PER_LINE = 2
_INK_QUANTILE = 0.03  # Black text covers less than this share of a picture.
_INKED = 0.6  # Letters fill at most this share of their box.
_MARGIN = 2  # Smoothed edges spread a drawing by up to this many pixels.
# A picture has grain if at least the first share of it is rough in the second share of the pixels
# of a box. A pixel is rough if its noise is above the third share of the contrast.
_GRAINY_AREA, _GRAINY_BOX, _ROUGH = 0.02, 0.7, 1e-3
_GRAIN_SIDE = 8  # The side of that box.


def overlays(plane: Array) -> Array | None:
    """Return a mask of the bars and the text in a plane, or None if it has none."""
    if min(plane.shape) < _RULED or not np.isfinite(plane).any():
        return None
    known, plane = np.isfinite(plane), fill_missing(plane)
    height = contrast(plane[known])
    steps = (np.abs(np.diff(each[:: 1 + len(each) // _SAMPLED_LINES])) for each in (plane, plane.T))
    tolerance = _EVEN * min(float(np.median(each)) for each in steps)
    found = _bars(np.where(known, plane, np.nan), tolerance, _JUMP * height)
    # Black is ink only where the specimen is never nearly black, as a dim one is in its noise.
    lowest = np.quantile(plane[:: 1 + len(plane) // _SAMPLED_LINES], _INK_QUANTILE)
    for ink in [plane.max(), *[plane.min()] * bool(lowest - plane.min() > _JUMP * height)]:
        inked = (plane == ink) & known
        found |= _words(plane, inked & ~found, ink, _TEXT_JUMP * height)
        found |= _lines_of(inked, found)
    if not 0 < found.mean() <= _LARGEST_SHARE or not _has_grain(plane, height):
        return None
    return ndimage.maximum_filter(found, 2 * _MARGIN + 1)


def _has_grain(plane: Array, height: float) -> bool:
    """Tell a picture from a drawing, in which the specimen itself is even and abrupt."""
    is_rough = np.abs(noise_residual(plane)) > _ROUGH * height
    share = ndimage.uniform_filter(is_rough.astype(np.float32), _GRAIN_SIDE)
    return bool(np.mean(share > _GRAINY_BOX) > _GRAINY_AREA)


def _bars(plane: Array, tolerance: float, jump: float) -> Array:
    """Find the even patches with straight edges, together with any text inside them."""
    edges = _ruled(plane, tolerance, jump) | _ruled(plane.T, tolerance, jump).T
    found = np.zeros(plane.shape, bool)
    colours, counts = np.unique(plane[edges], return_counts=True)
    for colour in colours[np.argsort(-counts)[:_MOST_COLOURS]]:
        patches = ndimage.label(np.abs(plane - colour) <= tolerance)[0]
        boxes = ndimage.find_objects(patches)
        for number in set(patches[edges].tolist()) - {0}:
            box = boxes[number - 1]
            patch = patches[box] == number
            if np.unique(plane[box][patch], return_counts=True)[1].max() < _EXACT * patch.sum():
                continue
            patch = _with_small_holes(patch)
            if patch.sum() <= _LARGEST_SHARE * plane.size and _is_angular(patch):
                found[box] |= patch
    return found


def _ruled(plane: Array, tolerance: float, jump: float) -> Array:
    """Mark the pixels of even runs along a row that end abruptly above or below it."""
    found = np.zeros(plane.shape, bool)
    is_even = np.abs(np.diff(plane, append=np.inf)) <= tolerance
    rows = np.flatnonzero(_in_runs(is_even).any(axis=1))
    for side in (-1, 1):
        near, far = (
            np.abs(plane[np.clip(rows + side * n, 0, len(plane) - 1)] - plane[rows]) for n in (1, 3)
        )
        found[rows] |= _in_runs(is_even[rows] & (near > jump) & (near > _ABRUPT * far))
    return found


def _in_runs(mask: Array) -> Array:
    return ndimage.minimum_filter1d(mask, _RULED - 1, mode="constant")


def _with_small_holes(patch: Array) -> Array:
    """Fill the holes of a patch that could be letters. A frame's hole is the picture."""
    holes = ndimage.label(ndimage.binary_fill_holes(patch) & ~patch)[0]
    boxes, sizes = ndimage.find_objects(holes), np.bincount(holes.ravel())
    heights = np.array([0, *(min(holes[box].shape) for box in boxes)])
    is_letter = (heights > 0) & (heights <= _TALLEST_TEXT) & (sizes < patch.sum())
    return patch | is_letter[holes]


def _is_angular(patch: Array) -> bool:
    """Tell whether an outline is made of long pieces along the rows and the columns."""
    framed = np.pad(patch, 1)
    down, across = framed[1:] ^ framed[:-1], framed[:, 1:] ^ framed[:, :-1]
    return bool(np.sum(down[:, 1:] ^ down[:, :-1]) <= _CORNERS * (down.sum() + across.sum()))


def _words(plane: Array, inked: Array, ink: float, jump: float) -> Array:
    """Find the words among the pixels that have the image's highest or lowest value."""
    found = np.zeros(plane.shape, bool)
    if not _LEAST_TEXT <= np.count_nonzero(inked) <= _LARGEST_SHARE * plane.size:
        return found
    words, count = ndimage.label(ndimage.maximum_filter(inked, _LETTER_GAP))
    boxes, inks = ndimage.find_objects(words), np.bincount(words[inked], minlength=count + 1)
    for number in np.flatnonzero(inks >= _LEAST_TEXT).tolist():
        box = tuple(slice(max(s.start - _MARGIN, 0), s.stop + _MARGIN) for s in boxes[number - 1])
        own = words[box] == number
        letters = own & inked[box]
        if min(own.shape) <= _TALLEST_TEXT and _has_strokes(letters):
            found[box] |= own & _is_crisp(letters, np.abs(plane[box] - ink), jump)
    return found


def _lines_of(inked: Array, found: Array) -> Array:
    """Extend what was found along its lines of text, since round letters are less plain."""
    lines = np.zeros(found.shape, bool)
    if (inked & found).any():
        numbers = ndimage.label(ndimage.maximum_filter(inked, (_LETTER_GAP, _WORD_GAP)))[0]
        boxes = ndimage.find_objects(numbers)
        for number in np.unique(numbers[inked & found]).tolist():
            if len(own := numbers[box := boxes[number - 1]] == number) <= _TALLEST_TEXT:
                lines[box] |= own & ndimage.maximum_filter(inked[box], _LETTER_GAP)
    return lines


def _is_crisp(inked: Array, paleness: Array, jump: float) -> bool:
    """Tell ink from a saturated spot, which has a halo."""
    distance = ndimage.distance_transform_cdt(~inked)
    rings = [paleness[distance == n] for n in (1, _MARGIN, 2 * _MARGIN)]
    if not all(map(len, rings)):
        return False
    first, inner, outer = map(np.median, rings)
    return bool(inner > max(jump, (1 - _TEXT_HALO) * outer) and first > _TEXT_EDGE * inner)


def _has_strokes(inked: Array) -> bool:
    """Tell whether ink is laid out in thin, straight strokes."""
    ink, (box,) = inked.sum(), ndimage.find_objects(inked.view(np.int8))
    if ink > _INKED * inked[box].size:
        return False
    starts = (np.diff(each, axis=1, prepend=False) & each for each in (inked, inked.T))
    if max(each.sum() / each.any(axis=1).sum() for each in starts) < _STROKES_PER_LINE:
        return False
    down, across = (ndimage.binary_opening(inked, np.ones(x)) for x in ((_STROKE, 1), (1, _STROKE)))
    return bool(np.sum(down | across) >= _IN_STROKES * ink)

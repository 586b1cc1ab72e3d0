"""Fill: the zeros or NaN that stitching, deskewing and rotating put where there is no data."""

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import standardised

_RINGS = 4  # A patch is judged by this many rings of pixels around it.
_FEWEST = 8  # A patch of fewer pixels is never fill.
# A patch of this many pixels is too large for clipped noise, so it need not be clear-cut.
_LARGE = 256
_RAREST_ZEROS = 0.01  # The chance that a zero's neighbour is one too is taken as at least this.
_UNLIKELY = 25  # A patch is no accident if the logarithm of its chance is below minus this.
# The light stays up to this share of its level in the second ring where the image ends abruptly,
# and up to the next share in the first ring where interpolation has not blended that with the fill.
_ABRUPT, _UNBLENDED = 0.75, 0.85
_SOLID = 0.7  # The last ring of a solid patch is at least this share of the length of its first.
_DRAWN = 0.3  # In a drawing, at most this share of the pixels differ from their neighbours.
_CUT_OUT = 0.4  # If the rings hold this share of all data, those are cut-out fibres on a ground.
_FADE = 12  # For finding directions, a plane fades out over this many pixels towards its fill.
_GROUND = 33  # It fades towards its mean over a box of this side.

_LEAST_WEIGHT = 1e-4  # Deep inside the fill, a mean has no pixels to divide by.


def zero_fill(plane: Array, is_tile: bool = False) -> Array:
    """Return a mask of the patches of zeros at which the image ends abruptly.

    A photon counter's zeros are not among them: the light fades towards those, and more zeros are
    scattered around them. Nor is the ground of a drawing, or of fibres that were cut out. A tile
    may hold only the edge of the data, or none.
    """
    zeros = plane == 0
    if np.count_nonzero(zeros) < _FEWEST or zeros.all():
        return zeros & (is_tile and zeros.all())
    framed = np.pad(plane.astype(np.result_type(plane, np.float32)), _RINGS, constant_values=np.nan)
    return _fill_within(framed, is_tile)[_RINGS:-_RINGS, _RINGS:-_RINGS]


def _fill_within(plane: Array, is_tile: bool) -> Array:
    """Find the fill in a plane with a frame of NaN. Each patch is judged by the rings of pixels
    around it.
    """
    zeros = plane == 0
    patches, count = ndimage.label(zeros)
    sizes = np.bincount(patches.ravel(), minlength=count + 1)
    if sizes[1:].max() < _FEWEST:
        return np.zeros_like(zeros)
    patches[sizes[patches] < _FEWEST] = 0
    known = np.isfinite(plane)
    light = np.abs(np.where(known, plane, 0), dtype=float)
    rough = np.zeros(plane.shape, bool)
    rough[1:, 1:] = (plane[1:, 1:] != plane[:-1, 1:]) | (plane[1:, 1:] != plane[1:, :-1])

    near, rings, sums = patches, [], []
    for _ in range(_RINGS):
        wider = np.where(near > 0, near, _grown(near))
        ring = (wider > 0) & (near == 0)
        rings.append(ring)
        near = wider
        parts = None, known[ring], light[ring], zeros[ring], (rough & known)[ring]
        sums.append([np.bincount(near[ring], each, count + 1) for each in parts])
    lengths, pixels, lights, scattered, varied = np.swapaxes(sums, 0, 1)
    levels, around = lights / np.maximum(pixels, 1), np.maximum(pixels[1:].sum(axis=0), 1)
    # Where a share p of the pixels is 0, chance gives n of them in one patch about (3p)ⁿ times.
    chance = np.clip(3 * scattered[1:].sum(axis=0) / around, _RAREST_ZEROS, 1)
    unlikely = sizes * -np.log(chance) > _UNLIKELY
    abrupt = levels[1] > _ABRUPT * levels[-1]
    # A ragged patch has holes and inlets, which the outer rings do not reach.
    solid = (lengths[-1] > _SOLID * lengths[0]) & (pixels[-1] > 0)
    # Correlated noise that is clipped at 0 leaves small patches, but dips into them.
    clear_cut = (levels[0] > _UNBLENDED * levels[-1]) & (scattered.sum(axis=0) == 0)
    drawn = varied[2:].sum(axis=0) <= _DRAWN * pixels[2:].sum(axis=0)
    is_fill = unlikely & abrupt & solid & ~drawn & (clear_cut | (sizes >= _LARGE))
    data = np.count_nonzero(known & (patches == 0))
    if not is_tile and pixels[:, is_fill].sum() > _CUT_OUT * data:
        return np.zeros_like(zeros)
    # Interpolation blends the outermost pixels with the fill.
    is_blended = is_fill & (levels[0] < _UNBLENDED * levels[1])
    return is_fill[patches] | (rings[0] & known & is_blended[near])


def _grown(labels: Array) -> Array:
    """Return the highest label of each 3 × 3 square."""
    padded = np.pad(labels, 1)
    rows = np.maximum(np.maximum(padded[:-2], padded[1:-1]), padded[2:])
    return np.maximum(np.maximum(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])


def without_fill(plane: Array) -> Array:
    """Return a plane or a volume with NaN in place of its zero fill.

    Without fill, it is not copied.
    """
    fill = zero_fill(plane) if plane.ndim == 2 else np.stack(list(map(zero_fill, plane)))
    return np.where(fill, np.nan, plane) if fill.any() else plane


def presence(plane: Array) -> Array | None:
    """Return a weight that is 0 in each missing area, and rises smoothly to 1 away from it.

    It is None if nothing is missing.

    Single missing pixels are no area: their neighbours can stand in for them.
    """
    missing = ~np.isfinite(plane)
    if not missing.any() or not (areas := ndimage.minimum_filter(missing, 2)).any():
        return None
    distance = ndimage.distance_transform_edt(~areas)
    return (np.sin(np.pi / 2 * np.clip((distance - 1) / _FADE, 0, 1)) ** 2).astype(np.float32)


def faded(plane: Array) -> tuple[Array, Array | None]:
    """Return the plane standardised for finding directions, and its `presence`.

    It fades out towards its fill, whose edges so give no direction.
    """
    plane = without_fill(plane)
    whole, weight = standardised(plane), presence(plane)
    if weight is None:
        return whole, None
    sums = np.stack([whole * weight, weight])
    for _ in range(3):
        sums = ndimage.uniform_filter(sums, (0, _GROUND, _GROUND))
    return standardised((whole - sums[0] / np.maximum(sums[1], _LEAST_WEIGHT)) * weight), weight

"""A PSF measured from an image of beads."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from napari_dtgv.core.checks import Array, as_numbers, size
from napari_dtgv.core.notices import Refusal, warn
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.optics.psf import fwhm

_MOST_BEADS = 500  # The brightest are taken. More would add little but time.
_REACH = 2.5  # The PSF's radius, in full widths at half maximum. That holds its first two rings.
_SMALLEST_SIDE = 5
# The standard deviation of white noise, divided by the median step between neighbours, and by the
# median of a normalised second difference.
_NOISE_PER_STEP, _NOISE_PER_MEDIAN = 1.05, 1.5
_HOT_RATIO = 10  # A pixel this many times as bright as all of its neighbours is hot.
# Clumps are wider than single beads. So this low quantile of the widths is that of a single bead,
# and a spot counts as single if its width is within the two factors of that.
_SINGLE_QUANTILE, _NARROWEST, _WIDEST = 0.3, 0.8, 1.15
_PATCH_RADIUS = 25  # A bead is measured within this many pixels. Anything wider is background.
_SOFT_EDGE = 0.3  # The edge of a bead is this share of its height wide, around half its height.
_PEAK_BOX = 5  # A bead is the brightest pixel in a box of this side.
_GROUND_QUANTILE = 0.25  # This quantile of a bead's patch is its ground.
_FAINTEST_SHARE = 0.1  # A spot below this share of the usual bead is a ring of one, or dust.
_RIM_WIDTH = 1.5  # The background is fitted within this many pixels of the PSF's rim.
_DARK_RIM = 2  # A 3D PSF gets a rim of this many pixels of zeros.
_SMOOTHING_ALONG_Z = 0.7  # The σ, in planes, that keeps noise from passing for a second peak.
_CENTRING_STEPS = 10
_SPLINE_ORDER = 5  # A lower order would widen a PSF that is only two or three pixels wide.
_KEPT_ABOVE = 0.6  # A 3D PSF is kept where, smoothed, it is above this share of its noise.
# A clump is at most this many times as bright as a bead, or it would saturate the camera. Spots
# that are fainter still are specks of dust.
_BRIGHTEST_CLUMP = 20
_GARBAGE_NOISE = 4  # A plane with this many times the usual noise is a bad frame, and is left out.
# A second peak along z with this share of a bead's height is another bead. An aberrated bead's own
# side lobes are lower, or else all beads have them.
_SECOND_BEAD, _SURE_SECOND_BEAD = 0.12, 0.45
# The box of a slanted bead reaches the first number times as far as all that is brighter than the
# second number times its peak.
_SLANT_REACH, _SLANT_LEVEL = 1.3, 0.1


class Beads(NamedTuple):
    """A PSF that was measured on beads, and the spots that were found for it."""

    psf: Array
    used: Array
    """The plane, the row and the column of each bead that was averaged."""
    left_out: Array
    """The places of the spots that were too faint, clumped, crowded, saturated or cut."""

    def fwhm(self, spacing: float | Sequence[float] = 1) -> tuple[float, ...]:
        """Return the PSF's full width at half maximum along each axis, in the spacing's unit."""
        return tuple((np.array(fwhm(self.psf)) * spacing).tolist())


class _Bead(NamedTuple):
    plane: int
    row: int
    column: int
    height: float
    width: float
    """The full width at half maximum of a round spot of the same area."""


def from_beads(image: ArrayLike, dimensions: int = 2) -> Array:
    """Measure a PSF as the mean of the beads in a plane or a z stack. See `measure_beads`."""
    return measure_beads(image, dimensions).psf


def measure_beads(image: ArrayLike, dimensions: int = 2) -> Beads:
    """Average the beads in a plane or a z stack, each at its own focus, and say which were used.

    With `dimensions=3` it gives a 3D PSF, on the stack's own voxels.

    Beads that are clumped, crowded, saturated or cut by the border are left out. The PSF is as
    wide as the beads appear, so they should be well below the resolution.
    """
    stack = _as_stack(image)
    if dimensions not in (2, 3):
        raise Refusal("no_beads", f"dimensions must be 2 or 3, not {dimensions!r}.")
    if dimensions == 3 and len(stack) < 3:
        raise Refusal(
            "no_beads", "A 3D PSF needs a z stack of the beads, of at least three planes."
        )
    background = np.median(stack, axis=(1, 2), keepdims=True)
    light = (stack - background).astype(np.float32)
    noise = _NOISE_PER_STEP * float(np.median(np.abs(np.diff(light[len(light) // 2], axis=1))))
    light[_bad_frames(light)] = 0
    around = ndimage.maximum_filter(
        light, footprint=[[[1, 1, 1], [1, 0, 1], [1, 1, 1]]], mode="mirror"
    )
    light = np.where(light > _HOT_RATIO * np.maximum(around, noise), around, light)
    beads, specks = _find(light, noise)
    if not beads:
        raise Refusal(
            "no_beads", "No bead was found: the image must show bright spots on a dark ground."
        )
    width = float(np.quantile([bead.width for bead in beads], _SINGLE_QUANTILE, method="lower"))
    single = [bead for bead in beads if _NARROWEST * width <= bead.width <= _WIDEST * width]
    unclipped = [bead for bead in single if not _is_saturated(stack, bead)]
    if not unclipped:
        finding = "Every bead is saturated, so the PSF is too wide."
        warn("beads_saturated", finding, "Take them with less light.")
    candidates, positions = unclipped or single, np.array([bead[1:3] for bead in beads])
    if dimensions == 3:
        candidates = _alone_in_depth(light, candidates)
    slant = _slant(light, candidates, width) if dimensions == 3 else np.zeros(2, int)
    for radius in range(math.ceil(_REACH * width), math.ceil(width) - 1, -1):
        for radii in (np.maximum(radius, slant), np.full(2, radius)):
            clear = [b for b in candidates if _is_clear(b, positions, radii, width, light)]
            if dimensions == 3:
                clear = _in_focus(clear, len(light))
            if not clear:
                continue
            if dimensions == 3:
                psf = _mean_volume(light, clear, radii)
                _warn_if_cut(psf)
            else:
                psf = _cleaned(np.sum([_centred(light, bead, radius) for bead in clear], axis=0))
            others = [each for each in beads + specks if each not in clear]
            return Beads(psf, _places(clear), _places(others))
    raise Refusal(
        "no_beads",
        f"None of the {len(beads)} spots found is clear of the others and of the border: "
        "use a sparser or a wider image of the beads.",
    )


def _warn_if_cut(psf: Array) -> None:
    """Warn of a 3D PSF that is still bright at the sides of its box, within its dark rim."""
    box = psf[:, _DARK_RIM:-_DARK_RIM, _DARK_RIM:-_DARK_RIM]
    if max(box[:, [0, -1]].max(), box[..., [0, -1]].max()) > 2 * _SLANT_LEVEL * psf.max():
        warn(
            "psf_cut",
            "The beads are long or slanted, and only their middle could be measured. The PSF "
            "lacks much of its light.",
            "Deskew the stack first, or crop it to one bead and give that as the PSF.",
        )


def _places(beads: list[_Bead]) -> Array:
    return np.array([each[:3] for each in beads], int).reshape(-1, 3)


def _in_focus(beads: list[_Bead], depth: int) -> list[_Bead]:
    inner = [bead for bead in beads if 0 < bead.plane < depth - 1]
    if beads and not inner:
        raise Refusal(
            "no_beads", "Every bead is sharpest at an end of the stack: take it through the focus."
        )
    return inner


def _bad_frames(light: Array) -> Array:
    """Tell which planes are far noisier than the rest, as a camera's first frames can be."""
    noise = np.array([np.median(np.abs(np.diff(plane, axis=1))) for plane in light])
    return noise > _GARBAGE_NOISE * (np.median(noise) or np.inf)


def _second_peak(light: Array, bead: _Bead) -> tuple[float, range]:
    """Return the relative height of another peak along z, and the planes on this side of it."""
    rows, columns = _around(light, bead, 1, 1)
    along_z = light[:, rows[:, None], columns].mean(axis=(1, 2))
    line = ndimage.gaussian_filter1d(along_z, _SMOOTHING_ALONG_Z)
    rises, ends = [], []
    for side in (line[bead.plane :: -1], line[bead.plane :]):
        rise = (side - np.minimum.accumulate(side)) / line[bead.plane]
        rises.append(float(rise.max()))
        is_other = rise.max() > _SURE_SECOND_BEAD
        ends.append(int(side[: rise.argmax()].argmin()) if is_other else len(side) - 1)
    return max(rises), range(bead.plane - ends[0], bead.plane + ends[1] + 1)


def _alone_in_depth(light: Array, beads: list[_Bead]) -> list[_Bead]:
    """Leave out the beads that have another above or below them, unless all have."""
    seconds = np.array([_second_peak(light, bead)[0] for bead in beads])
    limit = min(max(_SECOND_BEAD, 2 * seconds.min()), _SURE_SECOND_BEAD)
    return [bead for bead, own in zip(beads, seconds, strict=True) if own <= limit] or beads


def _slant(light: Array, beads: list[_Bead], width: float) -> Array:
    """Return how many rows and columns a box must reach to follow a bead that lies aslant."""
    bead, reach = beads[len(beads) // 2], math.ceil(4 * _REACH * width)
    rows, columns = _around(light, bead, reach, reach)
    smooth = ndimage.gaussian_filter(light[:, rows[:, None], columns], 1)
    middle = bead.plane, reach, reach
    spots = ndimage.label(smooth > _SLANT_LEVEL * smooth[middle])[0]
    offsets = np.abs(np.argwhere(spots == spots[middle]) - middle).max(axis=0)[1:]
    return np.ceil(_SLANT_REACH * offsets).astype(int)


def _as_stack(image: ArrayLike) -> Array:
    values = as_numbers(image, "image of beads")
    stack = np.squeeze(values)[None] if np.squeeze(values).ndim == 2 else np.squeeze(values)
    if stack.ndim != 3 or min(stack.shape[1:]) < _SMALLEST_SIDE:
        raise Refusal(
            "no_beads",
            "The image of beads must be one channel, as a plane or a stack of planes, but it has "
            f"shape {size(values.shape)}.",
        )
    if not np.isfinite(stack).any():
        raise Refusal(
            "no_beads", "The image of beads has no usable pixel: all are NaN or infinite."
        )
    return fill_missing(stack)


def _find(light: Array, noise: float) -> tuple[list[_Bead], list[_Bead]]:
    """Return the beads, brightest first, and the fainter spots that stand out of the noise too."""
    smooth = ndimage.gaussian_filter(light, (0.5, 1, 1))
    brightest = smooth.max(axis=0)
    # A wide background, as uneven lighting gives, is no spot.
    spots = brightest - ndimage.grey_opening(brightest, 2 * _PATCH_RADIUS + 1)
    peaks = (spots == ndimage.maximum_filter(spots, _PEAK_BOX)) & (spots > 3 * noise) & (spots > 0)
    labels, count = ndimage.label(peaks, np.ones((3, 3)))
    found = np.rint(ndimage.center_of_mass(peaks, labels, range(1, count + 1))).astype(int)
    beads = []
    for row, column in sorted(found.tolist(), key=lambda at: -spots[tuple(at)])[:_MOST_BEADS]:
        plane = int(np.argmax(smooth[:, row, column]))
        top, left = max(row - _PATCH_RADIUS, 0), max(column - _PATCH_RADIUS, 0)
        bottom, right = row + _PATCH_RADIUS + 1, column + _PATCH_RADIUS + 1
        # Measured on the smoothed plane, since noise frays the spot's edge.
        patch = ndimage.gaussian_filter(light[plane, top:bottom, left:right], 1)
        patch, at = patch - np.quantile(patch, _GROUND_QUANTILE), (row - top, column - left)
        if patch[at] > 0:
            beads.append(_Bead(plane, row, column, spots[row, column], _width(patch, at)))
    # What is far fainter than the beads is their own rings, or dust. One clump may be far brighter.
    usual = beads[min(2, len(beads) // 3)].height if beads else 0
    if beads and beads[0].height > _BRIGHTEST_CLUMP * usual:
        usual = min(b.height for b in beads[:3] if _BRIGHTEST_CLUMP * b.height >= beads[0].height)
    interquartile = np.ptp(np.quantile(spots, [1 / 4, 3 / 4]))
    if beads and interquartile > _FAINTEST_SHARE * usual + noise:
        finding = "This does not look like separate beads on a dark ground."
        warn("not_beads", finding, "Check the PSF by eye.")
    count = sum(bead.height > _FAINTEST_SHARE * usual for bead in beads)
    return beads[:count], beads[count:]


def _width(patch: Array, peak: tuple[int, int]) -> float:
    """Return the diameter of a disc with the area that a spot has at half of its height."""
    # Pixels near half the height count in part, or noise would add or drop a whole ring of them.
    inside = np.clip((patch / patch[peak] - 1 / 2) / _SOFT_EDGE + 1 / 2, 0, 1)
    spots = ndimage.label(inside > 0)[0]
    return math.sqrt(4 * inside[spots == spots[peak]].sum() / np.pi)


def _is_saturated(stack: Array, bead: _Bead) -> bool:
    rows, columns = (slice(max(at - 2, 0), at + 3) for at in (bead.row, bead.column))
    core = stack[bead.plane, rows, columns]
    # Four pixels are equal under a spot that lies between them, but their neighbours fall away.
    return int(np.count_nonzero(core == core.max())) > 4


def _is_clear(bead: _Bead, positions: Array, radii: Array, width: float, light: Array) -> bool:
    at = np.array([bead.row, bead.column])
    inside = ((radii <= at) & (at < light.shape[1:] - radii)).all()
    distances = np.hypot(*((positions - at) / (radii + width)).T)
    return bool(inside and np.count_nonzero(distances <= 1) == 1)


def _centred(light: Array, bead: _Bead, radius: int) -> Array:
    """Cut a bead out, remove its sloping background, and resample it about its centre of light."""
    reach = radius + 4  # The margin leaves room to move the bead by three pixels.
    rows, columns = _around(light, bead, reach, reach)
    patch = light[bead.plane][np.ix_(rows, columns)].astype(float)
    grid, centre = np.indices(patch.shape) - reach, np.zeros((2, 1, 1))
    rim = np.abs(np.hypot(*grid) - radius) < _RIM_WIDTH
    planes = np.dstack([np.ones(patch.shape), *grid])
    patch -= planes @ np.linalg.lstsq(planes[rim], patch[rim])[0]
    # The centre is taken under a window that follows it, so that far noise does not pull.
    for _ in range(_CENTRING_STEPS):
        weights = patch * np.exp(-np.sum((grid - centre) ** 2, axis=0) / (2 * bead.width**2))
        centre = np.clip((grid * weights).sum(axis=(1, 2), keepdims=True) / weights.sum(), -3, 3)
    return ndimage.shift(patch, -centre.ravel(), order=_SPLINE_ORDER, mode="nearest")[4:-4, 4:-4]


def _mean_volume(light: Array, beads: list[_Bead], radii: Array) -> Array:
    """Average beads into a 3D PSF. Each plane is the mean of those whose stack reaches that far
    from their focus.
    """
    last = len(light) - 1
    total, weight = np.zeros((2 * last + 1, *(2 * radii + 1))), np.zeros(2 * last + 1)
    for bead in beads:
        (patch, brightness), own = _centred_volume(light, bead, radii), _second_peak(light, bead)[1]
        planes = slice(last - bead.plane + own.start, last - bead.plane + own.stop)
        total[planes] += patch[own.start : own.stop]
        weight[planes] += brightness
    depth = min(np.count_nonzero(side > weight.max() / 4) for side in np.split(weight, [last]))
    planes = slice(last - int(depth), last + int(depth) + 1)
    psf = total[planes] / np.maximum(weight[planes, None, None], weight.max() / 4)
    # It ends where it sinks into the noise. Clipping that noise at zero would leave a haze.
    noise = _NOISE_PER_MEDIAN * np.median(np.abs(np.diff(psf, 2, axis=1))) / math.hypot(1, 2, 1)
    spots = ndimage.label(ndimage.gaussian_filter(psf, 1) > _KEPT_ABOVE * noise)[0]
    psf = np.where(spots == spots[depth, *radii], np.maximum(psf, 0), 0)
    empty = min(np.argmax(side.any(axis=(1, 2))) for side in (psf, psf[::-1]))
    # The dark rim says that its haze is light, and no background that is still to be taken off.
    return np.pad(
        psf[empty : len(psf) - empty] / psf.sum(), [(0, 0), *[(_DARK_RIM, _DARK_RIM)] * 2]
    )


def _centred_volume(light: Array, bead: _Bead, radii: Array) -> tuple[Array, float]:
    """Cut out all planes of a bead, with its core centred on its own voxel.

    Also return its brightness.
    """
    reach = radii + 4  # The margin leaves room to move the bead by three pixels.
    rows, columns = _around(light, bead, *reach)
    patch = light[:, rows[:, None], columns].astype(float)
    middle, smooth = (bead.plane, *reach), ndimage.gaussian_filter(patch, 1)
    above = smooth > smooth[middle] / 2
    cores = ndimage.label(above)[0]
    core = (smooth - smooth[middle] / 2) * above * (cores == cores[middle])
    offset = np.clip(np.subtract(ndimage.center_of_mass(core), middle), -3, 3)
    return ndimage.shift(patch, -offset, order=3, mode="nearest")[:, 4:-4, 4:-4], smooth[middle]


def _around(light: Array, bead: _Bead, down: int, across: int) -> tuple[Array, Array]:
    """Return the rows and the columns around a bead. Past the border, the last one stands in."""
    rows, columns = (
        np.clip(np.arange(at - reach, at + reach + 1), 0, side - 1)
        for at, reach, side in zip(bead[1:3], (down, across), light.shape[1:], strict=True)
    )
    return rows, columns


def _cleaned(psf: Array) -> Array:
    """Cut where its rings sink into the noise. Clipping that noise at zero would leave a haze."""
    radius = len(psf) // 2
    rings = np.rint(np.hypot(*np.indices(psf.shape) - radius)).astype(int)
    profile = ndimage.mean(psf, rings, range(radius + 1))
    chance = np.maximum(4 / np.sqrt(np.bincount(rings.ravel())[: radius + 1]), 0.5)
    last = np.flatnonzero(profile > chance * psf[rings == radius].std()).max(initial=1) + 1
    psf = np.where(rings <= min(last, radius), np.maximum(psf, 0), 0)
    return psf / psf.sum()

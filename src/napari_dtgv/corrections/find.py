"""Find the flaws of each channel in one pass over its planes, and name them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.angle_map import StoredArray
from napari_dtgv.core.checks import Array, check_magnitude
from napari_dtgv.core.mosaic import as_plane
from napari_dtgv.core.notices import Remedy, ignore, naming_channel, warn, warnings_sent_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.core.statistics import finite_values
from napari_dtgv.corrections import flicker
from napari_dtgv.corrections.blank_planes import blank_planes
from napari_dtgv.corrections.fill import without_fill, zero_fill
from napari_dtgv.corrections.flaws import Corrector, Flaws, Stripes
from napari_dtgv.corrections.frames import sensitivity_of
from napari_dtgv.corrections.stray_pixels import find_ceiling
from napari_dtgv.corrections.stripes import noise_of_rows, pixel_noise, row_offsets, verdict_on
from napari_dtgv.corrections.verdicts import Judge
from napari_dtgv.corrections.warm_pixels import FEWEST_PLANES, is_above_neighbours, warm_pixels
from napari_dtgv.corrections.wording import deviation_of, warn_of_corrections
from napari_dtgv.noise.camera import Camera
from napari_dtgv.noise.measure import measure_camera

# A camera with a full-frame sensor has 61 million pixels. A larger plane is a mosaic of frames.
_LARGEST_FRAME = 2**26
_BINS, _LEAST_BIN = 32, 4  # A thumbnail has at most so many bins along a side, of at least so many.
_CONSTANT_SHARE = 0.95  # A plane is constant if this share of its pixels has its highest value.
# Stripes that are the same in every plane add up, so they are judged by this share of the noise.
_FIXED_STRIPE_NOISE = 0.5
_UNIT_CURVATURE = np.array([1, -2, 1]) / math.sqrt(6)  # It leaves white noise its variance.


class Wanted(NamedTuple):
    """What is to be corrected in one channel."""

    finds_flaws: bool
    flat: StoredArray | None = None
    dark: StoredArray | None = None
    camera: Camera | None = None
    has_sharp_psf: bool = False
    """Whether a point of light may fill only one pixel, so that it would pass for a warm one."""
    no_light: float | None = None
    """The camera's level without light, as an earlier run on this image took it."""
    fills_blank: bool = False
    """Whether the result is on another scale than the input, as a deblurred volume is."""
    forced: frozenset[str] = frozenset()
    """The flaws that are corrected wherever they are suspected."""
    corrects_in_doubt: bool = True
    """Whether a flaw is corrected unless the data show it to be the specimen's."""


class Findings(NamedTuple):
    corrector: Corrector | None
    """The corrector of the image, or None if there is nothing to correct."""
    levels: list[Array]
    """The mean of each plane or volume of each channel. It is empty where none was measured."""
    no_light: list[float | None]
    """The level above which each channel's gains were judged. It is None if none were."""


def find_flaws(image: Stack, channels: Sequence[Wanted], time_axis: int | None) -> Work[Findings]:
    """Read each plane once, and return what it takes to correct the image."""
    looks = [_Look(image, number, each) for number, each in enumerate(channels)]
    is_frame = image.rows * image.columns <= _LARGEST_FRAME
    if is_frame and any(each.finds_flaws for each in channels):
        for number, planes in enumerate(image.planes()):
            for look, plane in zip(looks, planes, strict=True):
                look.add(plane, number)
            if image.plane_count > 1:
                yield Progress("Checking the planes", number + 1, image.plane_count)
    found = []
    for number, look in enumerate(looks):
        with warnings_sent_to(naming_channel(number, len(looks))):
            found.append(look.flaws(time_axis))
    corrector = None if all(each.are_none for each in found) else Corrector(found)
    no_light = [each.no_light_if_used for each in looks]
    return Findings(corrector, [each.levels() for each in looks], no_light)


class _Look:
    """What is gathered from the planes of one channel."""

    def __init__(self, image: Stack, channel: int, wanted: Wanted) -> None:
        self._image, self._channel, self._wanted = image, channel, wanted
        self._thumbnails: list[Array] = []
        self._noises: list[float] = []
        self._is_constant: list[bool] = []
        self._stripes: dict[int, Stripes] = {}
        self._flags: set[float] = set()
        self._sums: list[Array] = []
        """The sum of the planes that vary, and that of the squared noise of their steps."""
        self._previous: Array | None = None
        self._summed = 0
        self._times_above: Array | int = 0
        """How often each pixel was above its neighbours, in the planes that vary."""
        self._noise_of_lines: list[Array | float] = [0, 0]
        """The sum of the variances of each row in those planes, and that of each column."""
        self._judge = Judge(wanted.forced, wanted.corrects_in_doubt)
        self._calibration = self._calibrated()

    def _calibrated(self) -> Flaws:
        flat, dark = (
            each.view() if each else None for each in (self._wanted.flat, self._wanted.dark)
        )
        if flat is None and dark is None:
            return Flaws()
        if dark is not None:
            self._no_light = float(np.nanmean(dark, dtype=float))
        level = self._no_light
        block = self._typical_block()
        flags = [find_ceiling(block) if np.isfinite(block).any() else None]
        flags.append(0 if zero_fill(as_plane(block)).any() else None)
        return Flaws(
            level,
            tuple(each for each in flags if each is not None),
            None if dark is None else dark - np.float32(level),
            None if flat is None else sensitivity_of(flat, level if dark is None else dark),
        )

    def _typical_block(self) -> Array:
        indices = list(self._image.indices())
        return self._image.overview(indices[len(indices) // 2])[self._channel]

    @cached_property
    def _no_light(self) -> float:
        """The camera's level without light. It is measured only if something needs it."""
        if self._wanted.no_light is not None:
            return self._wanted.no_light
        camera = self._wanted.camera or self._camera
        return max(-camera.shift, 0) if camera else 0

    @property
    def no_light_if_used(self) -> float | None:
        return vars(self).get("_no_light")

    @cached_property
    def _camera(self) -> Camera | None:
        """The camera of the uncorrected image. A run and its replay measure the same one."""
        block = as_plane(without_fill(self._typical_block()))
        with warnings_sent_to(ignore):  # They come when the corrected image is measured.
            return measure_camera(block) if np.isfinite(block).any() else None

    def add(self, plane: Array, number: int) -> None:
        if not self._wanted.finds_flaws:
            return
        values = finite_values(plane)
        top = values.max() if values.size else 0
        check_magnitude(max(top, -values.min(initial=0)))
        is_constant = np.count_nonzero(values == top) >= _CONSTANT_SHARE * values.size
        if not is_constant and (ceiling := find_ceiling(values)) is not None:
            self._flags.add(ceiling)
        if (fill := zero_fill(plane)).any():
            self._flags.add(0)
        plane = np.where(fill | np.isinf(plane), np.nan, plane)
        self._calibration.correct(plane, number, *map(slice, (0, 0), plane.shape))
        noise = pixel_noise(plane)
        self._is_constant.append(bool(is_constant))
        self._noises.append(noise)
        if not is_constant and (stripes := self._stripes_of(plane, noise)):
            self._stripes[number] = stripes
            plane -= stripes[0][:, None] + stripes[1]
        if self._image.plane_count > 1:
            self._thumbnails.append(_thumbnail(plane))
        if self._image.plane_count >= FEWEST_PLANES and not is_constant and values.size:
            self._sum_up(plane)

    def _sum_up(self, plane: Array) -> None:
        if self._previous is None:
            self._sums = [np.zeros(plane.shape), np.zeros(plane.shape)]
        else:
            # The specimen changes from plane to plane too, but alike in neighbouring pixels.
            noise = ndimage.correlate1d(plane - self._previous, _UNIT_CURVATURE, mode="mirror")
            self._sums[1] += np.square(noise, dtype=float)
        self._sums[0] += plane
        self._times_above += is_above_neighbours(plane).astype(np.int32)
        for axis, lines in enumerate((plane, plane.T)):
            self._noise_of_lines[axis] += noise_of_rows(lines)
        self._previous, self._summed = plane, self._summed + 1

    def _stripes_of(
        self, plane: Array, noise: float, variances: Sequence[Array] = ()
    ) -> Stripes | None:
        """Return the stripes to correct. The `variances` of rows and columns are a mean plane's."""
        found = []
        for axis, lines in enumerate((plane, plane.T)):
            offsets = row_offsets(lines, noise, "stripes" in self._judge.forced)
            if offsets is not None:
                own = variances[axis] if variances else noise_of_rows(lines)
                verdict = verdict_on(lines, own, self._camera.gain if self._camera else 0)
                offsets = offsets if self._judge.corrects("stripes", verdict) else None
            found.append(np.zeros(len(lines), "f4") if offsets is None else offsets)
        return (found[0], found[1]) if any(each.any() for each in found) else None

    def levels(self) -> Array:
        if not self._thumbnails:
            return np.empty(0)
        bins = np.ma.masked_invalid(np.reshape(self._thumbnails, (self._image.count, -1)))
        return bins.mean(axis=1).filled(np.nan)

    def flaws(self, time_axis: int | None) -> Flaws:
        """Draw the conclusions, and give a warning for each flaw."""
        flaws = self._calibration
        flaws = replace(flaws, flags=tuple({*flaws.flags, *self._flags}), stripes=self._stripes)
        if self._summed >= FEWEST_PLANES:
            flaws = self._with_fixed_pattern(flaws)
        if self._thumbnails:
            flaws = self._with_exposures(flaws, time_axis)
        self._judge.name_doubts()
        warn_of_corrections(
            flaws, "Frame" if time_axis is not None and len(self._image.sides) == 2 else "Plane"
        )
        return flaws

    def _with_fixed_pattern(self, flaws: Flaws) -> Flaws:
        count, (total, squared_steps) = self._summed, self._sums
        mean, error = total / count, np.sqrt(squared_steps / (2 * (count - 1) * count))
        is_repeated = mean[1:] == mean[:-1]
        if 2 * is_repeated.sum() > is_repeated.size:  # That is a drawing, and no camera's image.
            return flaws
        noise = _FIXED_STRIPE_NOISE * float(np.median(self._noises))
        variances = [np.divide(each, count) for each in self._noise_of_lines]
        stripes = self._stripes_of(mean, noise, variances)
        if stripes:
            mean -= stripes[0][:, None] + stripes[1]
        is_forced, warm = "warm_pixels" in self._judge.forced, None
        if is_forced or not self._wanted.has_sharp_psf:
            above = None if is_forced else np.divide(self._times_above, count)
            warm = warm_pixels(mean, np.nan_to_num(error), above, count)
        return replace(flaws, fixed_stripes=stripes, warm_pixels=warm)

    def _with_exposures(self, flaws: Flaws, time_axis: int | None) -> Flaws:
        image, thumbnails = self._image, np.array(self._thumbnails)
        is_constant, noise = np.array(self._is_constant), np.array(self._noises) / _bin_side(image)
        numbers = np.arange(len(thumbnails)).reshape(*image.leading, *image.sides[:-2])
        in_depth = _sequences(numbers, -1) if len(image.sides) == 3 else []
        in_time = (
            [] if time_axis is None else _sequences(numbers, image.leading_axes.index(time_axis))
        )
        blank = np.zeros(len(thumbnails), bool)
        for own in [*in_depth, *in_time] or _sequences(numbers, -1):
            for plane, verdict in blank_planes(thumbnails[own], noise[own], is_constant[own]):
                # A dark plane that is restored by itself harms no other, and is denoised as any is.
                is_alone = not (in_depth or in_time or "blank_planes" in self._judge.forced)
                if is_constant[own[plane]] or not is_alone:
                    blank[own[plane]] |= self._judge.corrects("blank_planes", verdict)
        thumbnails[blank] = np.nan
        exposures = self._exposures(thumbnails, in_depth, self._judge)
        if "flicker" in self._judge.forced and not in_depth:
            exposures = self._exposures(thumbnails, in_time or _sequences(numbers, -1), self._judge)
        elif not exposures and (in_frames := self._exposures(thumbnails, in_time, Judge())):
            warn(
                "flicker_in_time",
                f"The whole field flickers by {deviation_of(in_frames.values())} from frame to "
                "frame. That may be the specimen's own, so it stays in the result.",
                Remedy.FORCE_FLICKER,
            )
        if exposures:
            flaws = replace(flaws, no_light=self._no_light)
        blanks, fills = frozenset(np.flatnonzero(blank).tolist()), self._wanted.fills_blank
        return replace(flaws, exposures=exposures, blank_planes=blanks, fills_blank=fills)

    def _exposures(
        self, thumbnails: Array, sequences: Sequence[Array], judge: Judge
    ) -> dict[int, float]:
        found, is_forced = dict[int, float](), "flicker" in judge.forced
        for own in sequences:
            if not np.isfinite(bins := thumbnails[own]).any():
                continue
            # The darkest bin stands in for the level of no light until flicker is suspected.
            if flicker.exposures(bins - np.nanmin(bins), is_forced) is None:
                continue
            judged = flicker.exposures(bins - min(self._no_light, np.nanmin(bins)), is_forced)
            if judged and judge.corrects("flicker", judged[1]):
                found |= dict(zip(own.tolist(), judged[0].tolist(), strict=True))
        return found


def _sequences(numbers: Array, axis: int) -> list[Array]:
    return list(np.moveaxis(numbers, axis, -1).reshape(-1, numbers.shape[axis]))


def _bin_side(image: Stack) -> int:
    return _side_of_bins((image.rows, image.columns))


def _side_of_bins(shape: Sequence[int]) -> int:
    return min(max(math.ceil(max(shape) / _BINS), _LEAST_BIN), *shape)


def _thumbnail(plane: Array) -> Array:
    side = _side_of_bins(plane.shape)
    rows, columns = np.floor_divide(plane.shape, side)
    strips = (
        plane[: rows * side, : columns * side].reshape(rows, side, -1).mean(axis=1, dtype=float)
    )
    return strips.reshape(rows, columns, side).mean(axis=2).ravel()

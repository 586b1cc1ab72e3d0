"""Take out of a plane whatever has a direction and is not the specimen."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.statistics import fill_missing
from napari_dtgv.corrections.fill import zero_fill
from napari_dtgv.corrections.hot_pixels import hot_pixels
from napari_dtgv.corrections.overlays import overlays
from napari_dtgv.corrections.seams import seams
from napari_dtgv.corrections.stripes import noise_of_rows, pixel_noise, scan_lines, verdict_on
from napari_dtgv.corrections.verdicts import Verdict
from napari_dtgv.noise.measure import measure_camera

FLAWS = {
    "overlays": "A bar or text is burnt into the picture, and was left out.",
    "hot_pixels": "Hot pixels were left out.",
    "stripes": "Row or column noise leaves stripes, which were removed.",
    "seams": "The seams of a stitched image were left out.",
}
"""What a warning says of each kind of flaw."""

_FILL_MARGIN = 7  # An overlay within a box of this side around the fill is only the fill's edge.


class Specimen(NamedTuple):
    plane: Array
    """The plane without stripes, and with NaN for its fill and for what was left out."""
    left_out: Array
    """A mask of the pixels that were left out, apart from the fill."""
    flaws: set[str]
    """The kind of each flaw that was found."""
    drawn: Array
    """A mask of the bars and the text among what was left out."""


def specimen_of(plane: Array, corrections: bool = True) -> Specimen:
    """Leave out the fill, and with `corrections` also overlays, hot pixels, stripes and seams."""
    fill, flaws = zero_fill(plane) | ~np.isfinite(plane), set[str]()
    left_out = np.zeros(plane.shape, bool)
    own = np.where(fill, np.nan, plane) if fill.any() else plane
    if not corrections or fill.all():
        return Specimen(own, left_out, flaws, left_out)

    drawn = overlays(plane)
    if drawn is not None and (drawn & ~ndimage.maximum_filter(fill, _FILL_MARGIN)).any():
        left_out |= drawn
        flaws.add("overlays")
    own, drawn = np.where(left_out, np.nan, own), left_out.copy()
    can_judge = np.isfinite(own).any() and min(own.shape) >= 3
    if can_judge and (hot := hot_pixels(fill_missing(own), camera=None)).any():
        own[hot], left_out = np.nan, left_out | hot
        flaws.add("hot_pixels")

    noise = pixel_noise(own)
    for lines, marks in ((own, left_out), (own.T, left_out.T)):
        offsets = scan_lines(lines, noise)
        if offsets is not None and not _are_fibres(lines):
            lines -= offsets[:, None]
            flaws.add("stripes")
        for row in seams(lines):
            marks[row : row + 2] = True
            flaws.add("seams")
    own[left_out] = np.nan
    return Specimen(own, left_out, flaws, drawn)


def _are_fibres(lines: Array) -> bool:
    """Tell whether the stripes along a plane's rows are light, as thin fibres along them are."""
    camera = measure_camera(lines)
    return verdict_on(lines, noise_of_rows(lines), camera.gain if camera else 0) is Verdict.SPECIMEN


def specimen_of_channels(channels: Array) -> Specimen:
    """Find the specimen in each channel of a plane. What one leaves out counts as left out."""
    planes, left_out, flaws, drawn = zip(*map(specimen_of, channels), strict=True)
    found = set().union(*flaws)
    return Specimen(np.stack(planes), np.any(left_out, axis=0), found, np.any(drawn, axis=0))


def warn_of(flaws: set[str]) -> None:
    """Give a warning for each kind of flaw that was left out."""
    for kind, finding in FLAWS.items():
        if kind in flaws:
            warn(kind, finding, Remedy.NO_CORRECTIONS)

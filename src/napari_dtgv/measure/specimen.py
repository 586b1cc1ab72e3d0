"""An image as it is measured: without its instrument's flaws, and without stripes if asked."""

from napari_dtgv.core.progress import Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.corrections.find import Wanted, find_flaws
from napari_dtgv.destripe.find import WantedStripes
from napari_dtgv.destripe.remover import without_stripes


def as_measured(image: Stack, finds_flaws: bool, stripes: WantedStripes) -> Work[Stack]:
    """Return the same stack, which is corrected as it is read."""
    if finds_flaws:
        found = yield from find_flaws(image, [Wanted(True)] * image.channels, None)
        image = image.with_correction(found.corrector)
    return (yield from without_stripes(image, [stripes] * image.channels))

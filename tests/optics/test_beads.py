import numpy as np
import pytest
from reference import load, photographed
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.optics.psf import prepare_psf

ROWS, COLUMNS = np.indices((240, 240))
PLACES = np.random.default_rng(0).uniform(0, 240, (30, 2))  # Some touch, and some are cut off.


def beads(down, across, places=PLACES, peak=400):
    """Their mean counts. Each has the light of one of σ = 1.5 at that peak."""
    spots = (
        np.exp(-(((ROWS - i) / down) ** 2 + ((COLUMNS - j) / across) ** 2) / 2) for i, j in places
    )
    return 10 + peak * 1.5**2 / (down * across) * sum(spots)


def assert_has_the_widths(psf, widths):
    assert psf.sum() == pytest.approx(1)
    np.testing.assert_array_equal(prepare_psf(psf, (99, 99)), psf)
    x = np.arange(len(psf)) - len(psf) // 2
    for axis, width in enumerate(widths):
        assert psf.sum(axis=1 - axis) @ x == pytest.approx(0, abs=0.04 * width)
        assert np.sqrt(psf.sum(axis=1 - axis) @ x**2) == pytest.approx(width, rel=0.06)


@pytest.mark.parametrize("widths", [(1, 1), (1.5, 2.5), (3, 3)])
def test_the_width_is_found_past_clumps_hot_pixels_and_uneven_light(widths):
    clumps = beads(*widths, [(60, 200), (60, 200 + 2.2 * widths[1])])
    image, _ = photographed(beads(*widths) + clumps + COLUMNS / 10, 2, 100, 2)
    image[::37, ::41] = 60_000
    assert_has_the_widths(nd.psf.from_beads(image), widths)


def test_each_bead_of_a_tilted_stack_is_taken_from_its_own_focus():
    def plane(z):
        widths = np.hypot(1.5, z - 3), np.hypot(1.5, z - 6)
        return beads(widths[0], widths[0], PLACES[:8]) + beads(widths[1], widths[1], PLACES[8:16])

    stack, _ = photographed(np.stack([plane(z) for z in range(10)]))
    assert_has_the_widths(nd.psf.from_beads(stack), (1.5, 1.5))


def test_saturated_beads_are_left_out_or_else_named():
    bright = beads(2, 2, PLACES[:10], peak=1200)
    image = np.minimum(photographed(bright + beads(2, 2, PLACES[10:20]))[0], 400)
    assert_has_the_widths(nd.psf.from_beads(image), (2, 2))
    with pytest.warns(nd.RestorationWarning, match="saturated"):
        nd.psf.from_beads(np.minimum(bright, 300))


def test_a_real_stack_gives_the_shape_of_its_brightest_bead():
    stack = load("psf/beads_zstack.tif")
    z, row, column = np.unravel_index(ndimage.gaussian_filter(stack, 1).argmax(), stack.shape)
    psf = nd.psf.from_beads(stack)
    r = len(psf) // 2
    bead = stack[z, row - r : row + r + 1, column - r : column + r + 1]
    assert np.corrcoef(psf.ravel(), bead.ravel())[0, 1] > 0.97


def test_what_is_not_beads_is_named():
    for image in (photographed(np.full((99, 99), 50))[0], np.zeros((50, 50))):
        with pytest.raises(ValueError, match="No bead"):
            nd.psf.from_beads(image)
    with pytest.raises(ValueError, match="one channel"):
        nd.psf.from_beads(np.ones((50, 50, 3)))
    with pytest.warns(nd.RestorationWarning, match="does not look like"):
        nd.psf.from_beads(nd.phantom())

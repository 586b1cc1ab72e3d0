import numpy as np
import pytest
from reference import load
from scipy import ndimage, signal

import napari_dtgv as nd
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics.measured import measured_psf


def full_width(line, step):
    fine = np.interp(np.arange(0, len(line) - 1, 0.01), np.arange(len(line)), line)
    return 0.01 * step * np.count_nonzero(fine > line.max() / 2)


def widths(psf, spacing):
    z, y, x = np.floor_divide(psf.shape, 2)
    return list(map(full_width, (psf[:, y, x], psf[z, :, x], psf[z, y]), spacing))


def middle(array, shape):
    starts = np.subtract(array.shape, shape) // 2
    return array[*map(slice, starts, starts + shape)]


@pytest.mark.parametrize(("na", "index"), [(1.4, 1.515), (1.2, 1.33), (0.5, 1.0)])
def test_a_widefield_psf_has_the_textbook_widths(na, index):
    axial, lateral = 0.88 * 520 / (index - np.sqrt(index**2 - na**2)), 0.51 * 520 / na
    spacing = axial / 8, lateral / 8, lateral / 6
    psf = nd.psf.widefield(na, 520, spacing, index)
    assert widths(psf, spacing) == pytest.approx([axial, lateral, lateral], rel=0.04)


def test_a_closed_pinhole_narrows_the_psf_by_the_root_of_two():
    spacing = 60, 25, 25
    wide = widths(nd.psf.widefield(1.2, 520, spacing, 1.33), spacing)
    closed = nd.psf.confocal(1.2, 520, spacing, 1.33, pinhole=0.1, excitation_nm=520)
    assert widths(closed, spacing) == pytest.approx(np.divide(wide, 1.39), rel=0.03)


@pytest.mark.parametrize("kind", ["widefield", "confocal"])
def test_a_computed_psf_agrees_with_the_reference(kind):
    theirs = load(f"volumes/psf_{kind}.tif")
    ours = getattr(nd.psf, kind)(na=1.4, wavelength_nm=520, spacing_nm=(250, 90, 90), index=1.515)
    shape = np.minimum(ours.shape, theirs.shape)
    ours, theirs = (middle(each, shape) / each.max() for each in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, atol=0.005)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((1.4, 520, (0.25, 0.09, 0.09)), "nanometres"),
        ((1.4, 0.52, (250, 90, 90)), "nanometres"),
        ((1.4, 520, (250, 90, 90), 1.33), "refractive index"),
        ((1.4, 520, (90, 90)), "three numbers"),
    ],
)
def test_optics_that_cannot_be_are_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        nd.psf.widefield(*arguments)


def test_beads_at_several_depths_average_to_their_psf():
    rng, points = np.random.default_rng(0), np.zeros((40, 150, 150))
    for row, column in np.ndindex(3, 3):
        points[rng.integers(14, 26), 25 + 50 * row, 25 + 50 * column] = rng.uniform(3e4, 6e4)
    blurred = signal.fftconvolve(points, nd.psf.gaussian((2.5, 1.5, 1.5)), "same")
    stack = rng.poisson(ndimage.shift(blurred, 0.3).clip(0) + 20)
    psf = nd.psf.from_beads(stack, dimensions=3)
    assert widths(psf, (1, 1, 1)) == pytest.approx(2.355 * np.array([2.5, 1.5, 1.5]), rel=0.06)


def test_a_psf_is_resampled_to_the_voxels_of_the_image():
    shown = Picture(nd.psf.gaussian((6, 3, 3)), "ZYX").with_voxel((100, 50, 50))
    with pytest.warns(nd.RestorationWarning, match="resampled"):
        psf = measured_psf(shown, False, Picture(None).with_voxel((200, 60, 60)), 3)
    assert widths(psf, (200, 60, 60)) == pytest.approx(2.355 * np.array([600, 150, 150]), rel=0.02)

import numpy as np
import pytest
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.optics.measured import measured_psf
from napari_dtgv.optics.psf import prepare_psf

ROOMY = (200, 200)


def offset_of(psf):
    return np.array(ndimage.center_of_mass(psf)) - (np.array(psf.shape) - 1) / 2


def spot(side, centre, sigma=1.5):
    line = np.exp(-0.5 * ((np.arange(side) - centre) / sigma) ** 2)
    return np.outer(line, line)


def test_a_gaussian_has_the_variance_asked_for():
    line = nd.psf.gaussian(2).sum(axis=0)
    assert line @ (np.arange(17) - 8) ** 2 == pytest.approx(4, rel=1e-3)


@pytest.mark.parametrize("radius", [0.3, 1, 2.5, 5])
def test_a_disk_holds_the_area_that_it_covers_of_each_pixel(radius):
    psf = nd.psf.disk(radius)
    x = (np.arange(len(psf) * 200) + 0.5) / 200 - len(psf) / 2
    covered = (np.hypot(x[:, None], x) < radius).reshape(len(psf), 200, -1, 200).mean(axis=(1, 3))
    np.testing.assert_allclose(psf * np.pi * radius**2, covered, atol=2e-3)


def test_motion_runs_counter_clockwise():
    np.testing.assert_allclose(nd.psf.motion(5, 0)[2], 0.2)
    rising = nd.psf.motion(9, 45)
    assert rising[2, 6] > 0
    assert rising[2, 2] == 0


@pytest.mark.parametrize("make", [nd.psf.gaussian, nd.psf.disk, nd.psf.motion])
@pytest.mark.parametrize("size", [0, -1, np.nan, "2", 1e9])
def test_an_impossible_size_is_refused(make, size):
    with pytest.raises(ValueError, match=r"sigma|radius|length"):
        make(size)


@pytest.mark.parametrize("centre", [7, 7.5, 8])
def test_an_even_psf_does_not_move_the_image_or_widen(centre):
    psf = prepare_psf(spot(16, centre), ROOMY)
    np.testing.assert_allclose(offset_of(psf), 0, atol=1e-3)
    assert psf.max() == pytest.approx(1 / (2 * np.pi * 1.5**2), rel=0.03)


def test_a_badly_cropped_psf_is_centred():
    with pytest.warns(nd.RestorationWarning, match="centred"):
        psf = prepare_psf(spot(33, 8), ROOMY)
    np.testing.assert_allclose(offset_of(psf), 0, atol=1e-3)


@pytest.mark.parametrize(("level", "noise"), [(100, 0), (100, 2), (0, 2)])
def test_a_measured_psf_is_taken_off_its_background(level, noise):
    clean = spot(31, 15)
    measured = 1000 * clean + level + np.random.default_rng(0).normal(0, noise, clean.shape)
    with pytest.warns(nd.RestorationWarning, match="background"):
        psf = prepare_psf(measured, ROOMY)
    assert np.abs(psf - clean / clean.sum()).sum() < 0.03
    np.testing.assert_array_equal(prepare_psf(psf, ROOMY), psf)


@pytest.mark.parametrize(
    "psf", [spot(9, 4, 6), spot(9, 4, 1), np.ones((9, 9)), nd.psf.disk(5), nd.psf.motion(15, 30)]
)
def test_a_kernel_that_is_only_cut_short_is_left_alone(psf):
    np.testing.assert_allclose(prepare_psf(psf, ROOMY), psf / psf.sum())


def test_a_psf_larger_than_the_image_is_cropped_only_where_nothing_is_lost():
    assert prepare_psf(spot(101, 50), (20, 200)).shape == (19, 101)
    with pytest.raises(ValueError, match=r"\(101 × 101\) is larger than the image \(20 × 200\)"):
        prepare_psf(spot(101, 50, 20), (20, 200))


def test_airy_has_the_textbook_width_dark_ring_and_core():
    psf = nd.psf.airy(na=1.0, wavelength_nm=500, pixel_size_nm=10)
    middle = len(psf) // 2
    profile = psf[middle, middle:] / psf.max()
    assert 2 * 10 * np.interp(-0.5, -profile[:30], np.arange(30)) == pytest.approx(257.2, abs=1)
    assert 10 * np.argmin(profile[:40]) == pytest.approx(0.61 * 500, abs=6)
    core = np.hypot(*np.indices(psf.shape) - middle) < 30.5
    assert psf[core].sum() == pytest.approx(0.838 / 0.961, abs=0.003)  # Of five rings' light.


def test_an_airy_pixel_holds_the_light_that_falls_on_it():
    coarse, fine = (nd.psf.airy(1.4, 520, size) for size in (200, 200 / 9))
    middle = slice(len(fine) // 2 - 4, len(fine) // 2 + 5)
    assert coarse.max() == pytest.approx(fine[middle, middle].sum(), rel=0.01)


@pytest.mark.parametrize(
    ("optics", "cause"),
    [((63, 520, 65), "na"), ((1.4, 0.52, 65), "nanometres"), ((1.4, 520, 0.065), "nanometres")],
)
def test_optics_in_the_wrong_units_are_refused(optics, cause):
    with pytest.raises(ValueError, match=cause):
        nd.psf.airy(*optics)


@pytest.mark.parametrize(("pixel", "sigma"), [((50, 50), (3.0, 3.0)), ((100, 25), (1.5, 6.0))])
def test_a_psf_is_resampled_to_the_pixels_of_the_image(pixel, sigma):
    shown = Picture(nd.psf.gaussian(4), spacing=dict.fromkeys("YX", Spacing(0.0375, "µm")))
    with pytest.warns(nd.RestorationWarning, match="resampled"):
        psf = measured_psf(shown, False, Picture(None).with_voxel((1, *pixel)))
    np.testing.assert_allclose(offset_of(psf), 0, atol=1e-6)
    for axis, width in enumerate(sigma):
        x = np.arange(psf.shape[axis]) - psf.shape[axis] // 2
        assert np.sqrt(psf.sum(axis=1 - axis) @ x**2) == pytest.approx(width, rel=0.02)

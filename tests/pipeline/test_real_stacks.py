"""Z stacks as microscopes give them: thick, offset, shallow, or processed already."""

import numpy as np
import pytest
from scenes import (
    OFFSET,
    OPTICS,
    VOXEL_NM,
    filaments,
    imaged,
    kinds,
    likeness,
    mesh,
    recorded,
    restored,
    rmse,
)
from scipy import ndimage, signal

import napari_dtgv as nd

WIDEFIELD, CONFOCAL = nd.psf.widefield(**OPTICS), nd.psf.confocal(**OPTICS)
PHOTONS, TRUTH = imaged(filaments(), CONFOCAL, peak=100)


def fine(volume):
    return volume - ndimage.gaussian_filter(volume, (1.5, 4, 4))


@pytest.mark.parametrize("model", ["auto", "tgv"])
def test_a_camera_offset_of_any_size_changes_nothing(model):
    errors = []
    for offset in (10, 500, 32768):
        result = restored(recorded(PHOTONS, offset).astype("u2"), CONFOCAL, model=model)
        errors.append(rmse(result.image + result.settings.background - offset, TRUTH))
    assert max(errors) < min(1.05 * min(errors), 0.7 * rmse(PHOTONS, TRUTH))


def test_the_glow_of_a_thick_cell_is_not_taken_for_the_background():
    lumps = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(36, 96, 96)), 8)
    cell = filaments((36, 96, 96), 40) + 0.1 * (1 + np.tanh(1 + lumps / lumps.std()))
    photons, truth = imaged(cell, WIDEFIELD, peak=3000)
    image = recorded(photons)
    free, told = (restored(image, WIDEFIELD, spacing=VOXEL_NM, background=b) for b in (None, 100))
    assert free.settings.background < OFFSET + photons.min() / 2
    found, best, raw = (
        likeness(fine(each), fine(truth)) for each in (free.image, told.image, image)
    )
    assert found > max(best - 0.2, raw + 2)


@pytest.mark.parametrize("part", [np.s_[:, 20:26], np.s_[:, :, 20:25], np.s_[6:9]])
def test_a_thin_volume_is_no_worse_than_it_went_in(part):
    image = recorded(PHOTONS[part])
    result = restored(image, CONFOCAL, spacing=VOXEL_NM)
    error = rmse(result.image + result.settings.background - OFFSET, TRUTH[part])
    assert error < rmse(image - OFFSET, TRUTH[part])


def test_a_narrow_plane_is_no_worse_than_it_went_in_or_is_refused():
    sample = nd.degrade(mesh(), nd.psf.gaussian(0.7), peak=100)
    image, truth = sample.image[:, 50:57], sample.truth[:, 50:57]
    assert rmse(restored(image, nd.psf.gaussian(0.7)).image, truth) < rmse(image, truth)
    with pytest.raises(ValueError, match="larger than the image"):
        nd.restore(image, nd.psf.gaussian(2))


@pytest.mark.parametrize("model", ["auto", "tgv"])
def test_a_specimen_is_as_bright_in_a_shallow_stack_as_in_a_deep_one(model):
    truth = np.zeros((41, 40, 40))
    truth[20] = np.exp(-((np.hypot(*np.indices((40, 40)) - 19.5) - 8) ** 2) / 2)
    blurred = signal.fftconvolve(truth, WIDEFIELD, "same").clip(0)
    image, light = recorded(1000 * blurred / blurred.max()), []
    given = {"model": model}
    for stack in (image[13:28], image):
        result = restored(stack, WIDEFIELD, spacing=VOXEL_NM, background=OFFSET, **given)
        if model != "auto":  # One search serves both.
            given["fidelity"] = result.settings.fidelity
        light.append(result.image[len(stack) // 2 - 3 :][:7].sum())
    assert light[0] == pytest.approx(light[1], rel=0.15)
    assert light[1] == pytest.approx(1000 * truth.sum() / blurred.max(), rel=0.2)


def test_five_widefield_planes_get_no_false_warning():
    image = recorded(imaged(filaments(), WIDEFIELD)[0][5:10])
    assert not restored(image, nd.psf.Microscope("widefield", **OPTICS)).warnings


def test_a_channel_with_one_plane_gets_no_false_warning():
    second = np.zeros(PHOTONS.shape)
    second[8] = recorded(PHOTONS[8], seed=1)
    image = np.stack([recorded(PHOTONS), second])
    result = restored(image, CONFOCAL, spacing=VOXEL_NM, channel_axis=0)
    assert kinds(result) == {"blank_planes"}
    assert not result.image[1, :8].any()


def test_a_psf_that_does_not_fit_is_named_and_digs_no_holes():
    true = nd.psf.widefield(**OPTICS, medium=1.33, depth_um=10)
    photons, truth = imaged(filaments((36, 96, 96), 40) + 0.05, true, peak=20000)
    result = restored(recorded(photons), nd.psf.gaussian((3, 2.5, 2.5)), spacing=VOXEL_NM)
    assert "psf_misfit" in kinds(result)
    assert likeness(result.image, truth) > likeness(photons, truth)


def test_straight_lines_stay_straight_and_even():
    lines = np.zeros((28, 72, 72))
    lines[10, 24], lines[17, :, 44] = 1, 1
    photons, _ = imaged(ndimage.gaussian_filter(lines, (0.5, 1, 1)), WIDEFIELD, peak=400)
    result = restored(recorded(photons), WIDEFIELD, spacing=VOXEL_NM).image
    along = result[4:9, 13:20, 4:28].reshape(-1, 24)
    assert len(set(along.argmax(axis=0))) == 1
    assert along.max(axis=0).std() < 0.06 * along.max(axis=0).mean()


def test_noise_grows_no_spikes_in_a_dim_stack():
    photons, truth = imaged(filaments(), WIDEFIELD, peak=30)
    result = restored(recorded(photons), WIDEFIELD, spacing=VOXEL_NM, background=OFFSET).image
    ring = [[[1, 1, 1], [1, 0, 1], [1, 1, 1]]]
    assert np.max(result - ndimage.maximum_filter(result, footprint=ring)) < 0.2 * truth.max()


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_processed_image_is_changed_little_and_the_result_says_why(dimensions):
    processed = np.rint(ndimage.gaussian_filter(recorded(PHOTONS) - OFFSET, 1.5).clip(0) * 300)
    image, psf = (processed, CONFOCAL) if dimensions == 3 else (processed[8], nd.psf.gaussian(1.3))
    result = restored(image, psf)
    assert result.warnings
    assert result.image.min() > -0.02 * image.max()
    assert np.corrcoef(result.image.ravel(), image.ravel())[0, 1] > 0.85

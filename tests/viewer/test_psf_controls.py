import re

import numpy as np
import pytest
import tifffile
from reference import filaments
from scenes import recorded
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.optics.psf import width


@pytest.fixture
def caption(qtbot):
    def wait_for(widget, text):
        qtbot.waitUntil(lambda: text in widget.psf.thumbnail.caption.text())

    return wait_for


def test_airy_takes_the_pixel_size_of_its_own_layer_only(viewer, dock, caption, sample):
    viewer.add_image(sample.image, scale=(0.065, 0.065), units=("um", "um"))
    restore = dock("Restore")
    restore.psf.kind.value = "Airy"
    np.testing.assert_allclose(restore.psf.maker()(), nd.psf.airy(1.4, 520, 65))
    caption(restore, "31 × 31 pixels")
    assert not restore.psf.thumbnail.picture.pixmap().isNull()

    del viewer.layers[0]
    viewer.add_image(sample.image)
    caption(restore, "no pixel size")
    restore.button.click()
    assert "no pixel size" in restore.status.text()


def test_beads_come_from_a_layer_or_a_file(viewer, dock, caption, sample, tmp_path):
    beads = np.pad(sample.psf, 30)
    layer = viewer.add_image(np.stack([beads / 3, beads]))
    restore, expected = dock("Restore"), nd.psf.from_beads(beads)
    restore.psf.kind.value = layer
    np.testing.assert_allclose(restore.psf.maker()(), expected)

    tifffile.imwrite(tmp_path / "beads.tif", beads)
    restore.psf.kind.value, restore.psf.file.value = "File", tmp_path / "beads.tif"
    caption(restore, "77 × 77 pixels")
    restore.psf.beads.value = True
    np.testing.assert_allclose(restore.psf.maker()(), expected)
    restore.psf.file.value = tmp_path / "gone.tif"
    caption(restore, "no such file")


def test_an_estimated_psf_is_shown_used_and_copied(viewer, dock, caption, press, run_script):
    image = nd.degrade(filaments(128), nd.psf.gaussian(1.5), peak=300).image
    viewer.add_image(image)
    restore, expected = dock("Restore"), nd.psf.estimate(image)
    restore.psf.kind.value = "Estimate from the image"
    caption(restore, f"σ ≈ {width(expected):.1f}")
    assert not restore.psf.thumbnail.picture.pixmap().isNull()
    press(restore)
    assert f"a blur of σ = {width(expected):.1f} pixels" in restore.status.text()
    np.testing.assert_array_equal(viewer.layers[-1].data, nd.restore(image, expected).image)
    np.testing.assert_array_equal(run_script(restore)["restored"], viewer.layers[-1].data)
    assert "Estimate from the image" not in dock("Degrade").psf.kind.choices


def test_a_psf_that_is_too_wide_is_named_in_the_sentence(viewer, dock, press, run_script):
    viewer.add_image(nd.degrade(filaments(128), nd.psf.gaussian(1.5), peak=300).image)
    restore = dock("Restore")
    restore.psf.kind.value, restore.psf.size.value = "Gaussian", 2.5
    press(restore)
    assert "Warning: The PSF is too wide" in restore.status.text()
    with pytest.warns(nd.RestorationWarning, match="too wide"):
        np.testing.assert_array_equal(run_script(restore)["restored"], viewer.layers[-1].data)


def test_the_beads_that_were_used_are_marked_and_their_width_is_given(viewer, dock, caption):
    points = np.zeros((96, 96))
    points[[30, 66, 2], [30, 60, 80]] = 1e5
    beads = nd.degrade(points, nd.psf.gaussian(2), peak=1e5).image
    viewer.add_image(filaments(64))
    layer = viewer.add_image(beads, scale=(0.05, 0.05), units=("um", "um"))
    restore = dock("Restore")
    restore.psf.kind.value, restore.psf.beads.value = layer, True
    caption(restore, " nm")
    widths = re.findall(r"(\d+) × (\d+) nm", restore.psf.thumbnail.caption.text())
    assert np.array(widths, float) == pytest.approx(np.full((1, 2), 2.355 * 2 * 50), rel=0.05)
    restore.psf.mark_beads.native.click()
    left_out, used = (viewer.layers[f"{layer.name} {x}"] for x in ("spots left out", "beads used"))
    assert sorted(used.data.tolist()) == [[30, 30], [66, 60]]
    assert len(left_out.data) == 1


def test_a_flaw_in_doubt_names_the_box_that_forces_it(viewer, dock, press):
    rng = np.random.default_rng(4)
    offsets = ndimage.gaussian_filter1d(rng.normal(0, 120, 64), 0.45)[:, None]
    viewer.add_image(recorded(np.full((64, 64), 4000.0)) + offsets)
    restore = dock("Restore")
    press(restore)
    assert "tick Force stripes" in restore.status.text()
    restore.options.forced["stripes"].value = True
    press(restore)
    assert "row noise" in restore.status.text()


def test_the_corrections_can_be_switched_off(viewer, dock, press):
    rng = np.random.default_rng(0)
    viewer.add_image(rng.poisson(50 * filaments(128) + 20) + rng.normal(0, 5, (128, 1)))
    restore = dock("Restore")
    press(restore)
    assert "row noise" in restore.status.text()
    restore.options.corrections.value = False
    press(restore)
    assert "row noise" not in restore.status.text()

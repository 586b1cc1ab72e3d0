import numpy as np
import pytest
import tifffile

import napari_dtgv as nd


@pytest.fixture
def caption(qtbot):
    def wait_for(widget, text):
        qtbot.waitUntil(lambda: text in widget.psf.thumbnail.caption.text(), timeout=10_000)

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

import numpy as np
import pytest
from reference import VOXEL
from scipy import ndimage

import napari_dtgv as nd

PSF = nd.psf.confocal(1.4, 520, (250, 90, 90))
IN_3D = {"dimensions": 3, "spacing": VOXEL}


def fibres(along, shape=(28, 80, 80)):
    """Gaussian rods, drawn without the phantom."""
    rng, volume = np.random.default_rng(0), np.zeros(shape)
    places = np.moveaxis(np.indices(shape), 0, -1) * VOXEL
    for point in rng.uniform(0, shape, (20, 3)) * VOXEL:
        volume += np.exp(-np.sum(np.cross(places - point, along) ** 2, axis=-1) / 0.2**2)
    return volume


def degrees_between(vectors, along):
    return np.degrees(np.arccos(np.minimum(np.abs(vectors @ along), 1)))


@pytest.mark.parametrize("along", [(0, -0.6, 0.8), (0.5, 0.5, 0.707), (-0.707, -0.7, 0.1)])
def test_straight_fibres_give_their_direction_in_the_specimen(along):
    along = np.divide(along, np.linalg.norm(along))
    image = nd.degrade((clean := fibres(along)) + 0.05, PSF, peak=60).image
    found = nd.estimate_direction(image, **IN_3D)
    assert degrees_between(found.vector, along) < 3
    assert found.confidence > 0.7
    assert found.elevation == pytest.approx(np.degrees(np.arcsin(along[0])), abs=3)
    assert found.angle == pytest.approx(np.degrees(np.arctan(-along[1] / along[2])), abs=3)
    field = nd.estimate_direction_field(image, **IN_3D)
    assert np.median(degrees_between(field.vector[clean > 0.5], along)) < 6


def test_the_phantom_runs_the_way_it_is_asked_to():
    volume = nd.phantom((24, 72, 72), -40, elevation=30, spacing=VOXEL)
    found = nd.estimate_direction(volume, **IN_3D)
    assert (found.angle, found.elevation) == pytest.approx((-40, 30), abs=2)


@pytest.mark.parametrize("share", [0, 4e-4], ids=["noise", "beads"])
def test_noise_and_round_beads_have_no_direction(share):
    points = np.random.default_rng(0).random((28, 80, 80)) < share
    beads = ndimage.gaussian_filter(1.0 * points, 0.2 / np.array(VOXEL))
    image = nd.degrade(beads + 0.003, PSF, peak=100).image
    assert nd.estimate_direction(image, **IN_3D).confidence < 0.2

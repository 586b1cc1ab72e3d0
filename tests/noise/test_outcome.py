import numpy as np
import pytest
from reference import photographed
from scipy import ndimage
from skimage import data

import napari_dtgv as nd

SCENE = 30 * ndimage.gaussian_filter(nd.phantom((192, 192)).astype(float), 2)


def test_grain_that_is_left_in_is_named():
    image, _ = photographed(SCENE, 2, 100, 3)
    with pytest.warns(nd.RestorationWarning, match="Grain is left"):
        nd.restore(image, camera=nd.Camera(0.2, 0, 0), model="tgv")


def test_texture_that_is_taken_for_noise_is_named():
    image, _ = photographed(12.0 * data.grass()[64:320, 64:320])
    with pytest.warns(nd.RestorationWarning, match="taken for noise"):
        nd.restore(image, model="tgv")


def test_detail_that_a_wrong_camera_smooths_away_is_named():
    image, _ = photographed(ndimage.gaussian_filter(10.0 * data.gravel()[:192, :192], 0.8))
    with pytest.warns(nd.RestorationWarning, match="taken for noise"):
        nd.restore(image, camera=nd.Camera(10, 0, 0), model="tgv")


def test_texture_that_cannot_be_told_from_correlated_noise_is_named():
    texture = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(160, 160)), 0.6)
    with pytest.warns(nd.RestorationWarning, match="specimen's texture"):
        nd.restore(photographed(2000 * (1 + 0.4 * texture))[0], model="tgv")

import numpy as np
import pytest
from reference import photographed
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.corrections.fill import zero_fill

Y, X = np.indices((160, 160))
SCENE = 40 + 100 * nd.phantom((160, 160), angle=25).astype(float)
DATA = {
    "corners": (X + Y > 60) & ~((X > 120) & (Y > 100)),
    "deskewed": abs(X - Y) < 60,
    "a lost tile": ~((abs(X - 130) < 28) & (abs(Y - 80) < 20)),
    "seams": (X != 70) & (Y > 1),
}
TEXTURE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(160, 160)), 2)
ROUND = photographed(30 + 8 * (TEXTURE / TEXTURE.std()).clip(-3), 2, 100, 3)[0]


@pytest.mark.parametrize("photons", [1, 0.03], ids=["bright", "dim"])
@pytest.mark.parametrize("name", ["corners", "deskewed", "a lost tile"])
def test_fill_is_found_beside_a_photon_counters_own_zeros(name, photons):
    found = zero_fill(np.random.default_rng(0).poisson(photons * SCENE) * DATA[name])
    assert found[~DATA[name]].all()
    assert found[DATA[name]].mean() < 0.003


def test_the_pixels_that_a_rotation_blends_with_its_fill_are_fill_too():
    image, share = (
        ndimage.rotate(x, 20, order=1, mode="grid-constant")
        for x in (photographed(SCENE)[0], np.ones_like(SCENE))
    )
    found = zero_fill(image)
    assert found[(share > 0) & (share < 0.5)].mean() > 0.98
    assert not found[ndimage.minimum_filter(share, 3) > 0.99].any()


@pytest.mark.parametrize(
    "scene",
    [
        *(peak * SCENE / 140 for peak in (0.02, 0.5, 2)),
        300 * ndimage.gaussian_filter(1.0 * (np.hypot(X - 80, Y - 80) < 40), 1),
        5 * np.clip(1 - np.hypot(X - 80, Y - 80) / 60, 0, 1),
        SCENE * (SCENE > 80),
    ],
    ids=["scattered", "dim", "two photons", "a bright cell", "a faint cell", "fibres on black"],
)
def test_a_photon_counters_zeros_stay_data(scene):
    assert not zero_fill(np.random.default_rng(0).poisson(scene)).any()


def test_a_drawing_keeps_its_direction():
    assert nd.estimate_direction(1.0 * (abs(X - Y) < 30)).angle == pytest.approx(-45, abs=1)


@pytest.mark.usefixtures("in_tiles")
@pytest.mark.parametrize(
    ("name", "offset", "arguments"),
    [
        ("corners", 0, {"psf": nd.psf.gaussian(1.5)}),
        ("deskewed", 10, {}),
        ("seams", 0, {"psf": nd.psf.gaussian(1.5), "angle": "local", "model": "dtgv"}),
        ("corners", 0, {"psf": nd.psf.gaussian(1.5), "model": "tgv", "tile": 64}),
    ],
)
def test_fill_comes_back_as_it_was_and_leaves_no_rim(name, offset, arguments):
    inside, truth = DATA[name], 2 * SCENE + offset
    image, _ = photographed(ndimage.convolve(SCENE, arguments.get("psf", [[1]])), 2, offset, 3)
    with pytest.warns(nd.RestorationWarning, match="fill"):
        result = nd.restore(image * inside, **arguments).image
    assert not result[~inside].any()
    whole = nd.restore(image, **arguments).image
    rim = inside & ndimage.binary_dilation(~inside, iterations=4)
    assert abs(np.mean((result - whole)[rim])) < 0.01 * truth.mean()
    for where, limit in ((inside, 1.1), (rim, 2)):  # The rim has data on one side only.
        assert np.std((result - truth)[where]) < limit * np.std((whole - truth)[where])


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("method", ["spectrum", "hough", "gradient"])
def test_the_edges_of_fill_give_no_direction(method, fill):
    assert nd.estimate_direction(np.where(DATA["deskewed"], ROUND, fill), method).confidence < 0.15
    fibres = np.where(DATA["deskewed"], photographed(SCENE, 2, 100, 3)[0], fill)
    found = nd.estimate_direction(fibres, method)
    assert found.angle == pytest.approx(25, abs=2)
    assert found.confidence > 0.7


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("method", ["tensor", "dpe"])
def test_the_edges_of_fill_give_no_local_direction(method, fill):
    inside = DATA["deskewed"]
    field = nd.estimate_direction_field(np.where(inside, ROUND, fill), method)
    assert not field.coherence[~inside].any()
    rim = inside & ndimage.binary_dilation(~inside, iterations=10)
    assert abs(np.mean((field.coherence * np.exp(2j * np.radians(field.angle)))[rim])) < 0.1

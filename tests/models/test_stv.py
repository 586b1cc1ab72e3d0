from functools import partial

import numpy as np
import pytest
from models import convex
from models.convex import assert_reaches_the_minimum, small_image, with_and_without_blur
from reference import load
from scipy import ndimage

import napari_dtgv as nd
from napari_dtgv.direction.neighbours import similar

SHAPE = (5, 6)
SEARCH = {"patch_size": 3, "search_size": 5, "neighbours": 4}


def gaussian_window(grid, us, settings):
    rows, columns = grid.shape
    offsets = [(down, right) for down in (-1, 0, 1) for right in (-1, 0, 1)]
    total = sum(np.exp(-(down**2 + right**2) / (2 * 0.5**2)) for down, right in offsets)
    neighbours = []
    for i, j in np.ndindex(grid.shape):
        kept = [
            (d, r)
            for d, r in offsets
            if grid.periodic or (0 <= i + d < rows and 0 <= j + r < columns)
        ]
        places = [grid.index[(i + d) % rows, (j + r) % columns] for d, r in kept]
        neighbours.append((places, np.exp(-2 * np.sum(np.square(kept), axis=1)) / total))
    return convex.stv(grid, us, settings, neighbours)


def likest_patches(planes, patch_size, search_size, neighbours):
    """Equations (8) and (9), pixel by pixel."""
    smooth = ndimage.gaussian_filter(planes, (0, 1.25, 1.25), radius=(0, 2, 2))
    smooth = smooth / np.ptp(np.quantile(smooth, [0.001, 0.999]))
    padded = np.pad(smooth, [(0, 0), *[(patch_size // 2,) * 2] * 2], mode="symmetric")
    pixels = np.array(list(np.ndindex(planes.shape[1:])))
    patches = np.array(
        [padded[:, i : i + patch_size, j : j + patch_size].ravel() for i, j in pixels]
    )
    for pixel, patch in zip(pixels, patches, strict=True):
        near = np.flatnonzero(np.abs(pixels - pixel).max(axis=1) <= search_size // 2)
        distances = np.sum((patches[near] - patch) ** 2, axis=1)
        best = np.argsort(distances)[:neighbours]
        yield near[best], np.exp(-distances[best] / 0.25**2)


def test_the_search_finds_the_likest_patches():
    planes = np.random.default_rng(0).random((3, 12, 15), np.float32)
    found = similar(planes, 5, 7, 9)
    places, weights = zip(*likest_patches(planes, 5, 7, 9), strict=True)
    np.testing.assert_array_equal(found.places.reshape(-1, 9), places)
    np.testing.assert_allclose(found.weight.reshape(-1, 9), weights, atol=1e-4)


@with_and_without_blur
@pytest.mark.parametrize(
    ("model", "noise", "boundary", "channels"),
    [
        ("stv", "gaussian", "periodic", 2),
        ("stv", "poisson", "open", 1),
        ("adstv", "poisson", "periodic", 1),
        ("nlstv", "poisson", "periodic", 2),
        ("nladstv", "gaussian", "periodic", 3),
    ],
)
def test_the_objective_agrees_with_cvxpy(model, noise, boundary, channels, psf):
    image = np.stack([small_image(psf, SHAPE, seed) for seed in range(channels)])
    arguments, regulariser = {"model": model, "noise": noise, "boundary": boundary}, gaussian_window
    if "ad" in model:
        arguments["angle"] = np.random.default_rng(0).uniform(-90, 90, SHAPE)
    if "nl" in model:
        centred = image - image.mean(axis=(1, 2), keepdims=True)
        regulariser = partial(convex.stv, neighbours=list(likest_patches(centred, **SEARCH)))
        arguments |= SEARCH
    fidelity = 8 if noise == "poisson" else 1
    assert_reaches_the_minimum(
        regulariser, image, psf, fidelity=fidelity, channel_axis=0, **arguments
    )


@pytest.mark.parametrize(
    ("model", "tau", "paper"),
    [
        ("stv", 0.078, 28.79),
        ("adstv", 0.028, 29.33),
        ("nlstv", 0.047, 29.41),
        ("nladstv", 0.018, 29.71),
    ],
)
def test_chateau_matches_the_paper(model, tau, paper):
    made = nd.degrade(load("clean/bsds_102061.jpg") / 255, sigma=0.1, channel_axis=-1)
    result = nd.restore(
        made.image, model=model, noise="gaussian", fidelity=1 / tau, channel_axis=-1
    )
    assert nd.metrics.psnr(result.image.clip(0, 1), made.truth, 1) >= paper - 0.15

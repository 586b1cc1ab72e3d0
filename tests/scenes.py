"""Small specimens, and what a microscope and its camera make of them."""

import warnings
from functools import cache

import numpy as np
from scipy import ndimage, signal

import napari_dtgv as nd

VOXEL_NM = 250, 90, 90
OPTICS = {"na": 1.4, "wavelength_nm": 520, "spacing_nm": VOXEL_NM, "index": 1.515}
OFFSET = 100


@cache
def filaments(shape=(24, 64, 64), count=30, seed=0):
    """Curved filaments that run mostly within the planes. The peak is 1."""
    rng, volume = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(count):
        turns = ndimage.gaussian_filter1d(rng.normal(size=(700, 3)), 80, axis=0) * (0.5, 1, 1)
        steps = turns / np.linalg.norm(turns, axis=1, keepdims=True) * 25 / np.array(VOXEL_NM)
        path = np.cumsum(steps, axis=0)
        path = np.rint(rng.uniform(0, shape) + path - path[len(path) // 2]).astype(int)
        inside = ((path >= 0) & (path < shape)).all(axis=1)
        np.add.at(volume, tuple(path[inside].T), rng.uniform(0.4, 1))
    volume = ndimage.gaussian_filter(volume, (0.5, 1, 1))
    volume /= volume.max()
    volume.flags.writeable = False
    return volume


def mesh(side=192, count=60, angle=0, spread=180, seed=0):
    """Straight fibres in a plane, at angles within `spread` of `angle`. A fibre is about 1 high."""
    rng, (y, x), plane = np.random.default_rng(seed), np.indices((side, side)), 0.1
    for turn in np.radians(angle + spread * ((np.arange(count) + 0.5) / count - 0.5)):
        top, left = rng.uniform(0, side, 2)
        away = (y - top) * np.cos(turn) + (x - left) * np.sin(turn)
        along = (y - top) * np.sin(turn) - (x - left) * np.cos(turn)
        plane = plane + np.exp(-((away / 1.8) ** 2) - (along / 40) ** 4)
    return plane


def rods(shape, spacing, gathering, count=60, seed=1, length=60, radius=1.5):
    """Straight rods that gather about one axis, from not at all at 0 to nearly parallel at 15.

    Also their orientation tensor, in which each counts by the length that lies in the volume.
    """
    rng, volume, tensor = np.random.default_rng(seed), np.zeros(shape, "f4"), np.zeros((3, 3))
    for _ in range(count):
        along = rng.normal(size=3) + gathering * np.array([0.3, -0.5, 0.8])
        along, middle = along / np.linalg.norm(along), rng.random(3) * shape * spacing
        reach = 0.6 * length * np.abs(along) + 3 * radius
        ends = ((middle + np.outer([-1, 1], reach)) / spacing).clip(0, shape).astype(int)
        box = tuple(map(slice, *ends))
        steps = [
            at * side - own for at, side, own in zip(np.ogrid[box], spacing, middle, strict=True)
        ]
        on = sum(step * part for step, part in zip(steps, along, strict=True))
        off = sum(step**2 for step in steps) - on**2
        rod = np.exp(-off / (2 * radius**2) - (2 * on / length) ** 8)
        volume[box] = np.maximum(volume[box], rod)
        tensor += rod.sum() * np.outer(along, along)
    return volume, tensor / np.trace(tensor)


def imaged(specimen, psf, peak=300, margin=(4, 8, 8)):
    """The mean photons and the truth, within a margin from which light comes in too."""
    inside = tuple(map(slice, margin, np.subtract(specimen.shape, margin)))
    blurred = signal.fftconvolve(specimen, psf, "same")[inside].clip(0)
    return blurred * peak / blurred.max(), specimen[inside] * peak / blurred.max()


def recorded(photons, offset=OFFSET, seed=0):
    """The counts of a camera with a gain of 1 and a read noise of 1.5."""
    rng = np.random.default_rng(seed)
    return np.rint(rng.poisson(photons.round(4)) + rng.normal(offset, 1.5, photons.shape))


def restored(*arguments, **options):
    """The result, whose warnings are only recorded in it."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", nd.RestorationWarning)
        return nd.restore(*arguments, **options)


def kinds(result):
    return {each.kind for each in result.warnings}


def likeness(image, truth):
    """The truth's variance over what the image leaves unexplained at any gain, in dB."""
    return -10 * np.log10(1 - np.corrcoef(image.ravel(), truth.ravel())[0, 1] ** 2)


def rmse(image, truth):
    return float(np.sqrt(np.mean((image - truth) ** 2)))

"""The reference problems of the KL-DTGV² paper, and other images that are not ours to ship."""

import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage, signal

import napari_dtgv as nd

DATA = Path(__file__).parents[2] / "shared" / "data"


def load(name):
    """An image of the reference data as float64. Without it, the caller is skipped."""
    if not (DATA / name).exists():
        pytest.skip(f"the reference image ../shared/data/{name} is absent")
    return iio.imread(DATA / name).astype(float)


class Problem(NamedTuple):
    blur: str
    snr: int
    model: str
    fidelity: float
    authors_rmse: float

    def __str__(self):
        return f"{self.blur}, {self.snr} dB, {self.model}"

    def make(self):
        """The observed image, the PSF and the truth."""
        truth = load("clean/fibre_phantom.tif")
        psf = nd.psf.disk(5) if self.blur == "disk 5" else nd.psf.gaussian(2)
        photons = 10 ** (self.snr / 5) / truth.sum()
        blurred = ndimage.convolve(truth * photons, psf, mode="wrap")
        return np.random.default_rng(0).poisson(blurred) / photons, psf, truth

    def restore(self, image, psf):
        return nd.restore(
            image,
            psf,
            model=self.model,
            noise="poisson",
            fidelity=self.fidelity,
            angle=20 if self.model == "dtgv" else None,
            boundary="periodic",
        )


PROBLEMS = [
    Problem("disk 5", 43, "dtgv", 57.5, 0.02066),
    Problem("disk 5", 43, "tgv", 275, 0.02625),
    Problem("disk 5", 37, "dtgv", 3.25, 0.03441),
    Problem("disk 5", 37, "tgv", 22.5, 0.03905),
    Problem("Gaussian 2", 43, "dtgv", 25, 0.01438),
    Problem("Gaussian 2", 43, "tgv", 100, 0.01767),
    Problem("Gaussian 2", 37, "dtgv", 3, 0.02324),
    Problem("Gaussian 2", 37, "tgv", 17.5, 0.02835),
]


def blurred_with_real_borders(name):
    """The observed image, the PSF and the truth, with light from outside the frame."""
    image = load(f"clean/{name}")
    image = image.mean(axis=-1) if image.ndim == 3 else image
    top, left = (np.array(image.shape) - 272) // 2
    scene = image[top : top + 272, left : left + 272]
    scene, psf = scene * 170 / scene.max(), nd.psf.gaussian(2)
    blurred = ndimage.convolve(scene, psf)[8:-8, 8:-8]
    return np.random.default_rng(0).poisson(blurred), psf, scene[8:-8, 8:-8]


# The PSNR of VST+BM3D, as Mannam et al. published its output for each W2S frame.
W2S = {
    "w2s_008_2": 41.22,
    "w2s_031_2": 34.99,
    "w2s_047_1": 34.72,
    "w2s_052_2": 34.14,
    "w2s_069_2": 39.09,
    "w2s_095_2": 33.26,
    "w2s_118_2": 34.50,
}

# The PSNR of scikit-image's Richardson–Lucy or Wiener filter, padded and tuned on the truth.
DEBLURRING = {
    "fibre_phantom.tif": 30.23,
    "fibre_photo.jpg": 27.99,
    "wood_rings.tif": 21.94,
    "collagen.tif": 23.90,
    "actin_cell.tif": 23.48,
}


def mapped(image, onto):
    """By a least-squares gain and offset."""
    return np.polyval(np.polyfit(image.ravel().astype(float), onto.ravel(), 1), image)


def real_pair(name):
    """One camera frame, and the mean of many on its scale."""
    raw = load(f"pairs/{name}_raw.tif")
    return raw, mapped(load(f"pairs/{name}_reference.tif"), raw)


def instrument_score(name, image):
    """FMD frames as their paper scores them: unmapped, and clipped. The others as W2S."""
    if name.startswith("fmd") and name != "fmd_actin":
        return nd.metrics.psnr(image.clip(0, 255), load(f"pairs/{name}_reference.tif"), 255)
    truth = real_pair(name)[1]
    return nd.metrics.psnr(mapped(image, truth), truth, 1873 if name == "bacteria" else 255)


def sharp_score(name, image):
    """Against the same specimen under SIM or STED, less a rim."""
    truth = load(f"sharp/{name}_reference.tif")
    truth = (ndimage.gaussian_filter(truth, 1) if "sted" in name else truth)[8:-8, 8:-8]
    return nd.metrics.psnr(mapped(image[8:-8, 8:-8], truth), truth, np.ptp(truth))


def pair_score(image, truth):
    return nd.metrics.psnr(mapped(image, truth), truth, 255)


def best_gaussian_filter(image, truth):
    return max(
        pair_score(ndimage.gaussian_filter(image, s), truth) for s in np.arange(0.5, 3, 0.05)
    )


def photographed(photons, gain=1, offset=0, read_noise=0, smear=(1,)):
    """What a camera makes of these mean counts, and its truth. `smear` mixes the noise in a row."""
    rng, truth = np.random.default_rng(0), gain * photons + offset
    noise = gain * rng.poisson(photons) + rng.normal(offset, read_noise, photons.shape) - truth
    return truth + ndimage.convolve1d(noise, smear / np.linalg.norm(smear)), truth


def filaments(side=192, count=14):
    """Lines of about a pixel in all directions, on a dim ground."""
    rng, (y, x), image = np.random.default_rng(0), np.indices((side, side)), 0.03
    for _ in range(count):
        turn, top, left = rng.uniform(0, np.pi), *rng.uniform(0, side, 2)
        away = (y - top) * np.cos(turn) + (x - left) * np.sin(turn)
        image = image + rng.uniform(0.4, 1) * np.exp(-(away**2))
    return image / image.max()


def cut_gaussian(side, sigma):
    line = np.exp(-0.5 * ((np.arange(side) - side // 2) / sigma) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def tuned(score, start):
    """The best score of a weight, and that weight, by a walk in steps that end at 2^(1/8)."""
    score, weight = cache(score), 0.0
    for step in (1, 0.5, 0.25, 0.125):
        while (
            best := max(weight, weight - step, weight + step, key=lambda w: score(start * 2**w))
        ) != weight:
            weight = best
    return score(start * 2**weight), start * 2**weight


def best_psnr(image, psf, truth, peak=None, **arguments):
    """The PSNR with the weight tuned on the truth, and that weight."""
    settings = next(nd.iterate(image, psf, **arguments)).settings

    def score(fidelity):
        restored = nd.restore(image, settings=settings, fidelity=fidelity).image
        return nd.metrics.psnr(restored, truth, peak)

    return tuned(score, settings.fidelity)


def real_file(name):
    """The path of a microscope's file. Without it, the caller is skipped."""
    if not (DATA / "files" / name).exists():
        pytest.skip(f"the file ../shared/data/files/{name} is absent")
    return DATA / "files" / name


def assert_adjoint(x, hx, y, adjoint_y):
    assert np.vdot(hx, y) == pytest.approx(np.vdot(x, adjoint_y), abs=1e-3)


VOXEL = 0.25, 0.09, 0.09

# The PSNR of the best peer, tuned on the truth. On widefield stacks that is deconwolf 0.4.7.
VOLUMES = {
    "widefield": {"axons": 26.53, "mitochondria": 34.57, "polymer": 22.60, "neurites": 27.56},
    "confocal": {"axons": 29.93, "mitochondria": 36.86, "polymer": 28.56, "neurites": 29.81},
}


def stack_of(specimen, psf, seed, peak=100, background=5):
    """The observed volume and its truth, with light from outside it."""
    cuts = np.floor_divide(specimen.shape, (6, 10, 10))
    inside = tuple(map(slice, cuts, specimen.shape - cuts))
    blurred = signal.fftconvolve(specimen, psf, "same")[inside]
    means = np.round(blurred * peak / blurred.max() + background, 6).clip(0)
    return np.random.default_rng(seed).poisson(means), specimen[inside] * peak / blurred.max()


def volume_case(name, kind):
    """The observed volume, the PSF and the truth."""
    psf, seed = load(f"volumes/psf_{kind}.tif"), zlib.crc32(f"{name} {kind}".encode())
    image, truth = stack_of(load(f"volumes/truth_{name}.tif"), psf, seed)
    return image, psf, truth


def moving_series(name, speed, side=192, frames=12):
    """A crop that drifts by so many pixels a frame, at a peak of 30 photons, and its truth."""
    image = load(f"clean/{name}.tif")
    top, left = (np.array(image.shape[:2]) - side) // 2
    moved = (ndimage.shift(image, (0.6 * speed * t, 0.8 * speed * t)) for t in range(frames))
    truth = np.stack([each[top : top + side, left : left + side] for each in moved]).clip(0)
    truth *= 30 / truth.max()
    return np.random.default_rng(0).poisson(truth), truth


def strewn(angles, side=256, length=80, width=1.0, seed=0):
    """Straight fibres of equal brightness at those angles, with a peak of 1, on a dim ground."""
    rng, (y, x), image = np.random.default_rng(seed), np.indices((side, side)), 0
    for theta in np.radians(angles):
        down, right = (
            (each - rng.uniform(0, side) + side / 2) % side - side / 2 for each in (y, x)
        )
        along = right * np.cos(theta) - down * np.sin(theta)
        across = right * np.sin(theta) + down * np.cos(theta)
        image = image + np.exp(-0.5 * (across / width) ** 2) * (abs(along) < length / 2)
    return (image + 0.1) / (image.max() + 0.1)

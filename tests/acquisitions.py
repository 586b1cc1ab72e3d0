"""Ordinary acquisitions without any flaw, drawn from a seed, and whether `auto` harms them.

A restoration harms a case if it claims a flaw, ends more than 1 dB behind a simple peer that is
tuned on the truth, or changes by more than 15% the light of a specimen with empty space around it.
"""

from typing import NamedTuple

import numpy as np
from scenes import kinds, restored
from scipy import ndimage, signal, spatial

import napari_dtgv as nd

KINDS = "frame", "blurred", "movie", "confocal", "widefield"
FLAWS = {"flicker", "stripes", "warm_pixels", "blank_planes"}


def _distances(rng, points, count):
    """The distance of each voxel from the nearest of some random places, and from the second."""
    places = rng.uniform(points.min(axis=0), points.max(axis=0), (count, 3))
    return spatial.KDTree(places).query(points, 2)[0].T


def vesicles(rng, points):
    nearest, _ = _distances(rng, points, rng.integers(6, 30))
    return np.exp(-((nearest - rng.uniform(3, 6)) ** 2) / 2)


def beads(rng, points):
    nearest, _ = _distances(rng, points, rng.integers(15, 120))
    return np.exp(-(nearest**2) / rng.uniform(2, 5))


def cell_borders(rng, points):
    nearest, second = _distances(rng, points, rng.integers(8, 40))
    return np.exp(-((second - nearest) ** 2) / 5)


def nuclei(rng, points):
    nearest, _ = _distances(rng, points, rng.integers(2, 6))
    speckles, _ = _distances(rng, points, 300)
    return np.clip(rng.uniform(8, 13) - nearest, 0, 2) * (1 + np.exp(-(speckles**2) / 6))


def sarcomeres(rng, points):
    """Stripes that often run exactly along the rows or the columns."""
    turn = rng.choice([0, np.pi / 2, rng.uniform(0, np.pi)])
    across = points[:, 1] * np.cos(turn) + points[:, 2] * np.sin(turn)
    nearest, _ = _distances(rng, points, 8)
    return np.exp(2 * np.cos(across * rng.uniform(0.5, 1)) - (nearest / 20) ** 2)


def dark_cracks(rng, points):
    return 1 - rng.uniform(0.3, 0.8) * cell_borders(rng, points)


def monolayer(rng, points):
    """Cell borders that all lie at one height."""
    height = points[:, 0] - points[:, 0].mean() - rng.uniform(-1, 1)
    return cell_borders(rng, points * (0, 1, 1)) * np.exp(-(height**2) / rng.uniform(3, 15))


SPECIMENS = vesicles, beads, cell_borders, nuclei, sarcomeres, dark_cracks, monolayer


class Acquisition(NamedTuple):
    name: str
    image: np.ndarray
    truth: np.ndarray
    """The specimen's light, in the image's units and without the background."""
    background: float
    blur: np.ndarray | None
    arguments: dict
    """What `restore` is told."""
    keeps_light: bool


def acquire(kind, seed):
    rng, specimen = np.random.default_rng([seed, KINDS.index(kind)]), SPECIMENS[seed % 7]
    is_volume, blur, arguments = kind in ("confocal", "widefield"), None, {}
    shape, z_step = ((14, 64, 64), rng.uniform(2, 4)) if is_volume else ((1, 112, 112), 0)
    shape = (1, 80, 80) if kind == "movie" else shape
    points = np.indices(shape).reshape(3, -1).T * (z_step, 1, 1)
    truth = specimen(rng, points).reshape(shape[not is_volume :])
    if is_volume:
        truth[[0, 1, -2, -1]] = 0
        pixel = rng.uniform(80, 140)
        arguments["psf"] = nd.psf.Microscope(kind, 1.3, 560, (z_step * pixel, pixel, pixel), 1.515)
        blur = np.asarray(arguments["psf"])
    elif kind == "blurred":
        blur = arguments["psf"] = nd.psf.gaussian(rng.uniform(1, 2.2))
    elif kind == "movie":
        moves = np.cumsum(rng.normal(0, rng.choice([0, 0.5, 2]), (10, 2)), axis=0)
        light = rng.choice([1, 0.8, 1.3]) ** np.arange(10)
        frames = [ndimage.shift(truth, move, mode="reflect") for move in moves]
        truth, arguments = np.clip(frames, 0, None) * light[:, None, None], {"time_axis": 0}
    seen = truth if blur is None else signal.fftconvolve(truth, blur, "same").clip(0)
    truth, seen = truth[..., 8:-8, 8:-8], seen[..., 8:-8, 8:-8]
    peak, gain, offset = 20 * 100 ** rng.random(), rng.uniform(0.5, 3), rng.choice([0, 100, 500])
    scale, glow = peak / seen.max(), 1 + 0.05 * peak * rng.random()
    image = gain * rng.poisson((scale * seen + glow).round(4)) + offset
    image = np.rint(image + rng.normal(0, gain * rng.uniform(0, 1.5), image.shape))
    keeps_light = kind != "widefield" and np.mean(seen < seen.mean() / 10) > 0.3
    name = f"{kind} {seed}, {specimen.__name__} at {peak:.0f} photons"
    truth, background = gain * scale * truth, gain * glow + offset
    return Acquisition(name, image, truth, background, blur, arguments, keeps_light)


def error(image, case):
    """The error in dB. An even offset does not count, and nor does the scale of a widefield PSF."""
    if getattr(case.arguments.get("psf"), "kind", "") == "widefield":
        image = image * np.polyfit(image.ravel(), case.truth.ravel(), 1)[0]
    return 20 * np.log10(np.std(image - case.truth))


def peer_error(case):
    """The least error of Gaussian filters, and of Richardson–Lucy that is told the background."""
    light = (case.image - case.background).astype("f4")
    candidates = [light]
    if case.blur is not None:
        pads = [(0, 0)] * (light.ndim - 2) + [(12, 12)] * 2
        data, pedestal = np.pad(light, pads, "reflect"), 2 * np.abs(light.min()) + 1
        halves = np.floor_divide(case.blur.shape, 2)
        lost = np.maximum(halves - np.subtract(data.shape, 1) // (1, 2, 2)[-data.ndim :], 0)
        blur = case.blur[*map(slice, lost, case.blur.shape - lost)].astype("f4")
        guess = np.full_like(data, max(light.mean(), 1e-3))
        seen = signal.fftconvolve(np.ones_like(data), blur, "same")
        for iteration in range(1, 33):
            ratio = (data + pedestal) / (signal.fftconvolve(guess, blur, "same") + pedestal)
            guess = guess * signal.fftconvolve(ratio, blur, "same") / seen
            if iteration in (4, 8, 16, 32):
                candidates.append(guess[..., 12:-12, 12:-12])
    along = [(1, 1)] if light.ndim == 2 else [(0, 1, 1), (0.5, 1, 1)]
    sigmas = [np.multiply(each, sigma) for each in along for sigma in (0, 0.5, 0.8, 1.2, 2)]
    return min(error(ndimage.gaussian_filter(x, s), case) for x in candidates for s in sigmas)


def judged(case):
    """The lead over the peer in dB, and each way in which the case was harmed."""
    result = restored(case.image, **case.arguments)
    keeps_background = result.settings.dimensions == 2
    image = result.image.astype(float) - keeps_background * case.background
    lead, light = peer_error(case) - error(image, case), image.sum() / case.truth.sum()
    harms = sorted(FLAWS & kinds(result)) + [f"{lead:.1f} dB"] * bool(lead < -1)
    return lead, harms + [f"{light:.2f} of the light"] * bool(
        case.keeps_light and abs(light - 1) > 0.15
    )

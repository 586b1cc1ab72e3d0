"""Simulate a microscope: blur an image and add noise."""

import math
from dataclasses import dataclass
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from napari_dtgv.core.checks import Array, finite, positive, random_generator
from napari_dtgv.core.geometry import Boundary
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.notices import Refusal, ignore, warnings_sent_to
from napari_dtgv.core.stack import Stack
from napari_dtgv.operators.convolution import blurred
from napari_dtgv.optics.psf import ANY_SIDE, as_psf, prepare_psf

_MOST_PHOTONS = 1e15  # In one pixel. NumPy's sampler refuses means not far above.


@dataclass(frozen=True, eq=False)
class Simulation:
    """A degraded image and its truth, both float32 and in the units of the input."""

    image: Array
    truth: Array
    psf: Array | None
    """The PSF as it was applied: centred, and with a sum of 1."""


def degrade(
    image: ArrayLike,
    psf: ArrayLike | None = None,
    *,
    snr: float | None = None,
    peak: float | None = None,
    sigma: float | None = None,
    seed: int = 0,
    boundary: Boundary = "open",
    channel_axis: int | None = None,
) -> Simulation:
    """Blur each plane by `psf`, or each volume by a 3D one, then add at most one kind of noise.

    Args:
        snr: Poisson noise, with 10^(snr/5) photons in a plane: the paper's SNR in dB.
        peak: Poisson noise, with this many photons in the brightest pixel of the truth.
        sigma: Gaussian noise of this standard deviation, in the image's units.
        boundary: `open` mirrors the image past its borders, `periodic` wraps it round.
    """
    planes = Stack(image, channel_axis)
    stack = planes if psf is None else planes.in_dimensions(as_psf(psf).ndim)
    check_memory(50 * math.prod(stack.shape), "Degrade a part of the image.")
    truth = np.concatenate(stack.whole(), dtype=np.float64)
    rng = random_generator(seed)
    if not np.isfinite(truth).all():
        raise Refusal(
            "bad_argument", "The image holds NaN or infinite pixels, so it cannot serve as a truth."
        )
    if boundary not in get_args(Boundary):
        raise Refusal("bad_argument", f"boundary must be 'open' or 'periodic', not {boundary!r}.")
    if sum(level is not None for level in (snr, peak, sigma)) > 1:
        raise Refusal("bad_argument", "Give only one of snr, peak and sigma.")

    kernel, observed = None, truth
    if psf is not None:
        kernel = prepare_psf(psf, truth.shape[1:])
        if kernel.ndim == 3:  # A microscope does not cut its PSF to fit the stack.
            with warnings_sent_to(ignore):
                kernel = prepare_psf(psf, (ANY_SIDE,) * 3)
        observed = np.stack([blurred(plane, kernel, boundary == "periodic") for plane in truth])
    if sigma is not None:
        if finite(sigma, "sigma") < 0:
            raise Refusal("bad_argument", f"sigma must be 0 or more, not {sigma:g}.")
        observed = observed + rng.normal(0, sigma, observed.shape)
    elif snr is not None or peak is not None:
        photons = _photons_per_unit(truth, planes.count, snr, peak)
        observed = rng.poisson(observed.clip(0) * photons) / photons
    return Simulation(stack.shaped(observed.astype("f4")), stack.shaped(truth.astype("f4")), kernel)


def _photons_per_unit(truth: Array, planes: int, snr: float | None, peak: float | None) -> float:
    if truth.min() < -1e-6 * truth.max():
        raise Refusal(
            "bad_argument",
            f"Poisson noise needs an image without negative values, but its least is "
            f"{truth.min():g}: use Gaussian noise (sigma).",
        )
    if not truth.any():
        return 1.0
    if snr is None:
        photons = positive(peak, "peak") / truth.max()
    else:
        photons = 10 ** float(np.clip(finite(snr, "snr") / 5, -50, 50)) * planes / truth.sum()
    if photons * truth.max() > _MOST_PHOTONS:
        raise Refusal(
            "bad_argument",
            f"This {'peak' if snr is None else 'snr'} means over {_MOST_PHOTONS:g} photons in a "
            "pixel: leave it out for an image without noise.",
        )
    return float(photons)

"""The typical cross-section of a fibre, and the bell that is fitted to it."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_dtgv.core.checks import Array
from napari_dtgv.measure.tracing.paths import normals, sampled

REACH = 1.35
"""A cross-section runs this many widths to either side. A longer one takes in the neighbours."""

LENS, GAUSSIAN, FLAT_TOP = 0, 2, 5
# A bell is 0.5 ^ |2x / width| ^ exponent, or the image of a line under a perfect lens. That has
# long tails, without which its width came out 5% too small.
_SHAPES = LENS, GAUSSIAN, 3, FLAT_TOP
_OFFSETS = np.linspace(-1, 1, 33)  # The places of a section's values, as shares of its reach.
_WIDTHS = np.geomspace(0.15, 1.5, 96)  # The widths that are tried, likewise.
_SHIFTS = np.linspace(-0.1, 0.1, 5)  # The distances of the bell from the path that are tried.
_MOST_SECTIONS = 200  # A longer fibre is cut at every second point or fewer.
_ALIKE = 0.7  # This share of the sections is averaged. The rest, as at crossings, differ most.
_WORST_MISFIT = 0.05  # In choosing the shape, no fibre counts with a larger misfit.
_INTERPOLATION = 8 * np.log(2) / 6  # What sampling between the pixels adds to a squared FWHM.


class Section(NamedTuple):
    """The values across a fibre, from `reach` pixels on one side to as many on the other."""

    values: Array
    reach: float


class Bell(NamedTuple):
    """A bell between two levels."""

    width: float
    """The FWHM, in pixels."""
    height: float
    step: float
    """The difference between the two levels."""
    misfit: float
    """The share of the section's variance that the bell does not explain."""


def typical_section(image: Array, path: Array, steps: Array, reach: float) -> Section:
    """Return the mean of the cross-sections of a fibre that are most alike."""
    stride = 1 + len(path) // _MOST_SECTIONS
    points = path[::stride, None] + reach * _OFFSETS[:, None] * normals(path)[::stride, None]
    sections = sampled(image, points, steps)
    sections -= sections.mean(axis=1, keepdims=True)
    median = np.sort(sections, axis=0)[len(sections) // 2]
    unlike = np.square(ndimage.uniform_filter1d(sections, 3, axis=0) - median).sum(axis=1)
    kept = np.argsort(unlike)[: int(np.ceil(_ALIKE * len(sections)))]
    return Section(sections[kept].mean(axis=0), reach)


def bells_of(sections: Sequence[Section], lengths: Sequence[float]) -> list[Bell]:
    """Fit bells of the one shape that suits the fibres of an image best."""

    def misfit(bells: list[Bell]) -> float:
        return np.dot([min(each.misfit, _WORST_MISFIT) for each in bells], lengths)

    return min(([fitted(each, shape) for each in sections] for shape in _SHAPES), key=misfit)


def fitted(section: Section, shape: int) -> Bell:
    """Fit a bell of one shape, by trying each width and place."""
    solvers, bases = _solvers(shape)
    parts = (bases @ section.values).reshape(-1, 3)
    explained = np.einsum("ij,ij->i", parts, parts) * (solvers[:, 0] @ section.values > 0)
    best = int(explained.argmax())
    height, _, step = (solvers[best] @ section.values).tolist()
    width = _WIDTHS[best // len(_SHIFTS)] * section.reach
    widening = _INTERPOLATION * (GAUSSIAN / max(shape, GAUSSIAN)) ** 2
    misfit = 1 - explained[best] / (section.values @ section.values + 1e-30)
    return Bell(float(np.sqrt(max(width**2 - widening, 1))), height, step, float(misfit))


@cache
def _solvers(shape: int) -> tuple[Array, Array]:
    """Return the least-squares solver of each width and place, and the bases of what they fit."""
    away = (_OFFSETS - _SHIFTS[:, None]) / _WIDTHS[:, None, None]
    bell = 0.5 ** (np.abs(2 * away) ** shape)
    if shape == LENS:  # Its FWHM is very nearly the period of the highest frequency.
        frequencies = (np.arange(50) + 0.5) / 50
        transfer = np.arccos(frequencies) - frequencies * np.sqrt(1 - frequencies**2)
        bell = np.cos(2 * np.pi * away[..., None] * frequencies) @ transfer / transfer.sum()
    terms = np.stack([bell, np.ones_like(bell), np.sign(away) * (1 - bell) / 2], axis=-1)
    terms = terms.reshape(-1, len(_OFFSETS), 3)
    bases = np.linalg.qr(terms)[0].swapaxes(1, 2).reshape(-1, len(_OFFSETS))
    return np.linalg.pinv(terms).astype(np.float32), bases.astype(np.float32)

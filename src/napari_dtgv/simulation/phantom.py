"""A synthetic specimen whose truth is known."""

import math

import numpy as np

from napari_dtgv.core.checks import Array, finite, random_generator

_FIBRE_WIDTHS = (7.0, 22.0)
_GAP_WIDTHS = (5.0, 10.0)
_KNOT_SPACING = 160.0  # Pixels along a fibre between changes of slope.
_EDGE = 4.0  # Pixels over which a fibre fades into the gap.
_DARK = 0.12


def phantom(shape: tuple[int, int] = (512, 512), angle: float = 20, seed: int = 0) -> Array:
    """Straight fibres at `angle` degrees, as float32 between 0 and 1.

    Each fibre has its own width, and its brightness is piecewise affine along it. A dark crack
    crosses some of them, so that a method which only smears along the fibres is found out.
    """
    if np.shape(shape) != (2,) or not all(isinstance(n, int | np.integer) and n > 0 for n in shape):
        raise ValueError(f"shape must be two whole numbers above 0, not {shape!r}.")
    theta, rng = math.radians(finite(angle, "angle")), random_generator(seed)
    y = ((shape[0] - 1) / 2 - np.arange(shape[0]))[:, None]
    x = (np.arange(shape[1]) - (shape[1] - 1) / 2)[None, :]
    along = x * math.cos(theta) + y * math.sin(theta)
    across = y * math.cos(theta) - x * math.sin(theta)
    reach = math.hypot(*shape) / 2 + _FIBRE_WIDTHS[1]

    count = math.ceil(2 * reach / (_FIBRE_WIDTHS[0] + _GAP_WIDTHS[0])) + 1
    widths, gaps = rng.uniform(*_FIBRE_WIDTHS, count), rng.uniform(*_GAP_WIDTHS, count)
    starts = np.cumsum(widths + gaps) - widths - gaps / 2 - reach
    fibre = np.searchsorted(starts - gaps / 2, across) - 1
    cover = _cover(across, starts[fibre], starts[fibre] + widths[fibre])

    knots = rng.uniform(0.45, 1, (count, math.ceil(2 * reach / _KNOT_SPACING) + 2))
    whole, part = np.divmod((along + reach) / _KNOT_SPACING + rng.random(count)[fibre], 1)
    knot = whole.astype(int)
    brightness = (1 - part) * knots[fibre, knot] + part * knots[fibre, knot + 1]

    side = min(shape)
    crack = _cover(along, 0.15 * side, 0.18 * side) * _cover(across, 0.05 * side, 0.35 * side)
    return (_DARK + (brightness - _DARK) * cover * (1 - crack)).astype(np.float32)


def _cover(position: Array, start: Array | float, stop: Array | float) -> Array:
    """1 between `start` and `stop` and 0 outside, with a straight ramp at each end."""
    return np.clip(np.minimum(position - start, stop - position) / _EDGE + 0.5, 0, 1)

"""A synthetic specimen whose truth is known."""

import math
from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array, finite, random_generator
from napari_dtgv.core.geometry import checked_spacing, unit_vector
from napari_dtgv.core.notices import Refusal

_FIBRE_WIDTHS = (7.0, 22.0)
_GAP_WIDTHS = (5.0, 10.0)
_KNOT_SPACING = 160.0  # Pixels along a fibre between changes of slope.
_EDGE = 4.0  # Pixels over which a fibre fades into the gap.
_DARK = 0.12
_RADII, _CELL = (2.0, 4.5), 20.0  # Of the fibres of a volume, in columns.


def phantom(
    shape: tuple[int, ...] = (512, 512),
    angle: float = 20,
    seed: int = 0,
    *,
    elevation: float = 0,
    spacing: Sequence[float] | None = None,
) -> Array:
    """Return straight fibres at `angle` degrees, as float32 between 0 and 1.

    Each fibre has its own width, and its brightness is piecewise affine along it. A dark crack
    crosses some of them, so that a method which only smears along the fibres is found out.

    Three sides give a volume of round fibres, which rise by `elevation` degrees towards higher z.
    Its voxels have the `spacing` (z, y, x), and by default equal sides.
    """
    is_shape = np.shape(shape) in ((2,), (3,))
    if not is_shape or not all(isinstance(n, int | np.integer) and n > 0 for n in shape):
        raise Refusal(
            "bad_argument", f"shape must be two whole numbers above 0, or three, not {shape!r}."
        )
    theta, rng = math.radians(finite(angle, "angle")), random_generator(seed)
    if len(shape) == 3:
        voxel = (1, 1, 1) if spacing is None else checked_spacing(spacing)
        return _volume(shape, angle, finite(elevation, "elevation"), voxel, rng)
    if elevation or spacing is not None:
        raise Refusal(
            "bad_argument", "elevation and spacing are for a volume: give a shape of three sides."
        )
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


def _volume(
    shape: tuple[int, ...], angle: float, elevation: float, spacing: Sequence[float],
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Draw round fibres in a volume.

    Seen along the fibres, each lies at a random place in a square cell of its own.
    """
    lines = [
        (np.arange(n) - (n - 1) / 2) * s / spacing[-1] for n, s in zip(shape, spacing, strict=True)
    ]
    axes = [(angle, elevation), (angle + 90, 0), (angle, elevation + 90)]
    frame = np.array([unit_vector(*each) for each in axes])
    reach = math.hypot(*(line[-1] for line in lines)) + _CELL
    cells = (math.ceil(2 * reach / _CELL),) * 2
    radii = rng.uniform(*_RADII, cells) * (rng.random(cells) < 0.7)
    centres = rng.uniform(_RADII[1] + 1, _CELL - _RADII[1] - 1, (2, *cells))
    knots = rng.uniform(0.45, 1, (*cells, math.ceil(4 * reach / _KNOT_SPACING) + 2))
    volume, side = np.empty(shape, np.float32), min(shape[1:])
    for plane, z in zip(volume, lines[0], strict=True):
        place = np.stack(np.broadcast_arrays(z, lines[1][:, None], lines[2]))
        along, *across = np.tensordot(frame, place, 1)
        cell, within = np.divmod(np.add(across, reach), _CELL)
        i, j = cell.astype(int)
        edge = radii[i, j] - np.hypot(*within - centres[:, i, j])
        cover = np.clip(edge / 2 + 0.5, 0, 1) * (radii[i, j] > 0)
        whole, part = np.divmod(2 * (along + reach) / _KNOT_SPACING, 1)
        knot = whole.astype(int)
        brightness = (1 - part) * knots[i, j, knot] + part * knots[i, j, knot + 1]
        crack = _cover(along, 0.15 * side, 0.2 * side) * _cover(across[0], 0.05 * side, 0.35 * side)
        plane[:] = brightness * cover * (1 - crack)
    return volume


def _cover(position: Array, start: Array | float, stop: Array | float) -> Array:
    """Return 1 between `start` and `stop` and 0 outside, with a straight ramp at each end."""
    return np.clip(np.minimum(position - start, stop - position) / _EDGE + 0.5, 0, 1)

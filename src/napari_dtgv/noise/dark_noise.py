"""The noise in the gaps of a specimen, which checks what the blocks of `measure.py` found.

Where every block holds a sharp spot, the spots look like noise that is correlated, or like none at
all. But such noise is correlated in the gaps too. White noise there is the camera's own.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_dtgv.core.checks import Array
from napari_dtgv.noise.camera import Camera

_DARKEST_SHARE = 0.15  # Between spots that are seven pixels apart, this share of the windows fits.
_MOST_WINDOWS = 2**16
# White noise is as strong in a window's twist as in its finest pattern. The noise of the colour and
# resampled frames of the `instruments` benchmark is over twice as strong in the twist.
_WHITE_RATIO = 1.5
# The orthonormal patterns of a row of three pixels: level, slope and curvature.
_PATTERNS = np.array([[1, 1, 1], [-1, 0, 1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


def camera_of_gaps(image: Array, rounding: float) -> Camera | None:
    """Return a camera for the darkest windows of 3 × 3 pixels, if their noise is white.

    It must also be well above the variance of `rounding`. One level gives no gain, so the least is
    taken that an offset of 0 or more allows. That smooths bright structure too little, if anything.
    """
    stride = 1 + int(np.sqrt(image.size / _MOST_WINDOWS))
    windows = sliding_window_view(image, (3, 3))[::stride, ::stride].reshape(-1, 3, 3)
    parts = _PATTERNS @ windows[np.isfinite(windows).all(axis=(1, 2))].astype(float) @ _PATTERNS.T
    if not len(parts):
        return None
    dark = parts[parts[:, 0, 0] <= np.quantile(parts[:, 0, 0], _DARKEST_SHARE)]
    level = dark[:, 0, 0].mean() / 3
    twist, finest = (np.mean(dark[:, n, n] ** 2) for n in (1, 2))
    if not (twist < _WHITE_RATIO * finest and finest > 4 * rounding):
        return None
    noise = float(np.sqrt(finest))
    return Camera(finest / max(level, noise), level, noise)

"""The grid that an image is sampled on, in any number of dimensions."""

from dataclasses import dataclass
from typing import Literal

import scipy.fft

Boundary = Literal["open", "periodic"]

_MARGIN = 3  # Pixels past the PSF's reach, so that every difference at the border has neighbours.


@dataclass(frozen=True)
class Geometry:
    shape: tuple[int, ...]
    boundary: Boundary = "open"
    spacing: tuple[float, ...] | None = None
    """The step along each axis. Only the ratios matter, and None is equal steps."""

    @property
    def periodic(self) -> bool:
        return self.boundary == "periodic"


def padding(length: int, psf_length: int) -> tuple[int, int]:
    """The pixels without data that go before and after an axis with open borders."""
    extra = scipy.fft.next_fast_len(length + 2 * (psf_length // 2 + _MARGIN), real=True) - length
    return extra // 2, extra - extra // 2

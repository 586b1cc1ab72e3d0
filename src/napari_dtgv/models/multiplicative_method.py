"""The method of RL-DTV: multiplicative steps. `richardson_lucy.py` has its iteration."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from napari_dtgv.core.geometry import Boundary
from napari_dtgv.core.revisions import Revisions
from napari_dtgv.models.method import Extent, Iterate, Method
from napari_dtgv.models.problem import Noise, Problem
from napari_dtgv.optics.forward import Forward

# The most padding along z, y and x, on both sides together. With half as much across, the haze of
# one side wraps round to the other, and a thick specimen gets a rim that is 1.5 times too bright.
_MOST_PADDING = 20, 48, 48
# A volume of more planes has tiles so narrow that so much padding would add half to its time. It
# gets the padding of revision 2.
_DEEP, _NARROW_PADDING = 128, (20, 24, 24)
_LEAST_PADDING = 6  # So every difference at a border has neighbours.
# Only the core of the PSF is undone, so a tile needs no wider margin under a wider PSF. The
# `camera_stacks` benchmark measures the seams.
_MARGIN = 24
# λ = factor · sharpness^power. The two were fitted to the best weights of the stacks of the
# `volumes` benchmark.
_FACTOR, _SHARPNESS_POWER = 2.2, -0.8


@dataclass
class MultiplicativeMethod(Method):
    most_padding: tuple[int, ...] = _MOST_PADDING

    # Under a right PSF, 90 iterations gain another 0.5 dB on a thick specimen. But on a real stack,
    # whose PSF is never quite right, they begin to dig holes beside bright structure.
    iterations = 60
    cautious_iterations = 32  # At 40, a real embryo had dark gaps.
    in_photons = True
    reads_directions = True

    def iterates(self, problem: Problem) -> Iterator[Iterate]:
        from napari_dtgv.models.richardson_lucy import RichardsonLucy

        return RichardsonLucy(problem).iterates()

    def as_in(self, revisions: Revisions) -> Method:
        is_older = revisions.deblurring < 3
        return MultiplicativeMethod(_NARROW_PADDING) if is_older else self

    def why_unsuited(self, dimensions: int, noise: Noise, boundary: Boundary) -> str:
        if dimensions == 3 and boundary == "open" and noise != "gaussian":
            return ""
        return (
            "is for a volume with open borders and the noise of photons: give a 3D PSF and leave "
            "noise and boundary as they are, or choose dtgv"
        )

    def fidelity(self, forward: Forward) -> float:
        """Guess λ from the blur alone, since the root of the photons has even noise."""
        return _FACTOR * forward.split.sharpness**_SHARPNESS_POWER

    def padding(self, shape: Sequence[int], psf_sides: Sequence[int]) -> list[tuple[int, int]]:
        """Return a short padding, since the PSF is cut to the grid."""
        is_deep = len(shape) == 3 and shape[0] > _DEEP
        most = _NARROW_PADDING if is_deep else self.most_padding[-len(shape) :]
        least = np.add(shape, np.clip(psf_sides, _LEAST_PADDING, most))
        extras = np.subtract([scipy.fft.next_fast_len(int(n), real=True) for n in least], shape)
        return [(extra // 2, extra - extra // 2) for extra in extras.tolist()]

    def margin(self, extent: Extent) -> int:
        return _MARGIN

"""The forward model: what the microscope does to a specimen before noise is added.

It makes the operator A for any grid. Code that solves or filters takes such an operator, and only
code that judges or stores the PSF itself takes the `kernel`.
"""

from dataclasses import dataclass

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import Geometry
from napari_dtgv.operators.convolution import Convolution, blur_of_image, window_transfer
from napari_dtgv.operators.linear import Identity, Operator
from napari_dtgv.optics.microscope import Microscope
from napari_dtgv.optics.psf import Psf, focal_plane
from napari_dtgv.optics.skirt import SplitPsf, split


@dataclass(frozen=True)
class Forward:
    """Convolution with a prepared PSF, or without one the identity."""

    psf: Psf | None = None
    dimensions: int = 2
    light_kept: float | None = None
    """The share of a 3D PSF's light that was left when it was cut to fit the volume. The kernel is
    scaled back to a sum of 1, so the result is divided by this. None leaves the result as it is."""
    microscope: Microscope | None = None
    """The optics that the PSF was computed from, as they were given."""
    fitted: Microscope | None = None
    """The microscope with the aberration that was estimated, once it has been."""
    fits: bool = True
    """False where the PSF was found to explain the volume only in part."""
    haze_share: float = 0
    """The share of the skirt's light that `haze.py` computes. `skirt.py` filters the rest away."""

    @property
    def blurs(self) -> bool:
        return self.psf is not None

    @property
    def kernel(self) -> Array:
        """The PSF as an array. Without blur it is a single pixel."""
        return self.psf.values if self.psf else np.ones((1,) * self.dimensions)

    @property
    def sides(self) -> tuple[int, ...]:
        """The length of the PSF along each axis."""
        return self.kernel.shape

    @property
    def in_focus(self) -> Array:
        """The plane of the kernel that holds its peak."""
        return focal_plane(self.kernel)

    @property
    def sharpness(self) -> float:
        """The 2-norm of the kernel. It is 1 without blur, and falls as the blur widens."""
        return float(np.linalg.norm(self.kernel))

    @property
    def split(self) -> SplitPsf:
        """The kernel as a core and a skirt. That of a plane is all core, and one plane deep."""
        return split(self.psf or Psf(self.kernel), self.haze_share)

    @property
    def reach(self) -> int:
        """The distance, in pixels, within which nearly all the light of a point stays."""
        return max(self.psf.reach) if self.psf else 0

    def on_image(self, geometry: Geometry, dtype: type = np.float32) -> Operator:
        """Return A for an image. Past an open border, the specimen is the image mirrored."""
        if not self.blurs:
            return Identity()
        return blur_of_image(self.kernel, geometry.shape, geometry.periodic, dtype)

    def on_grid(self, shape: tuple[int, ...]) -> Convolution:
        """Return A for a periodic grid, on which it has a transfer function."""
        return Convolution(self.kernel, shape)

    def transfer_in_window(self, shape: tuple[int, ...]) -> Array:
        """Return the transfer function at the frequencies of a window, however small that is."""
        return window_transfer(self.kernel, shape)

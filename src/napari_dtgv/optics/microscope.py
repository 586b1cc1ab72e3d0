"""`Microscope`: optics from which a 3D PSF is computed, and whose aberration may be estimated."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator

from napari_dtgv.core.checks import Array
from napari_dtgv.core.geometry import checked_spacing
from napari_dtgv.core.validated import Positive, Validated
from napari_dtgv.optics import diffraction
from napari_dtgv.optics.diffraction import Mismatch
from napari_dtgv.optics.formulas import airy, check_light
from napari_dtgv.optics.psf import focal_plane

# For a single plane, a 3D PSF is computed with a z step of this many pixels. So coarse a step
# leaves few planes to compute, and only the one in focus is kept.
COARSE_STEP = 100
_REMEMBERED = 8  # The PSFs of so many channels are kept, since a call looks at each several times.


def _spacing(steps: Any) -> tuple[float, float, float]:
    return checked_spacing(steps, "spacing_nm")


class Microscope(Validated):
    """The optics of one channel, to be given to `restore` as the PSF.

    The stack is then restored in 3D with this spacing. Unless both `medium` and `depth_um` are
    given, the spherical aberration is estimated from the stack. `numpy.asarray` gives the PSF
    without any estimate.
    """

    kind: Literal["widefield", "confocal", "multiphoton"]
    na: Positive
    wavelength_nm: Positive
    """The wavelength of the emitted light. For a multiphoton microscope it is the laser's."""
    spacing_nm: Annotated[tuple[float, float, float], BeforeValidator(_spacing)]
    """The voxel's z, y and x."""
    index: Positive
    """The immersion's refractive index. By default it is guessed from the NA."""
    pinhole: Positive
    """The diameter of a confocal microscope's pinhole, in Airy units."""
    excitation_nm: Positive | None
    """A confocal microscope's laser. By default it is 6% below the emission."""
    medium: float | None
    """The refractive index around the specimen."""
    depth_um: float | None
    """The distance of the stack's middle plane from the coverslip. It is negative if z runs towards
    the coverslip, and 0 for no aberration."""

    def __init__(
        self,
        kind: str,
        na: float,
        wavelength_nm: float,
        spacing_nm: Sequence[float],
        index: float | None = None,
        pinhole: float = 1,
        excitation_nm: float | None = None,
        *,
        medium: float | None = None,
        depth_um: float | None = None,
    ) -> None:
        check_light(na, wavelength_nm)
        diffraction.checked_mismatch(medium, depth_um)
        super().__init__(
            kind=kind, na=na, wavelength_nm=wavelength_nm, spacing_nm=spacing_nm,
            index=diffraction.immersion(na, index), pinhole=pinhole, excitation_nm=excitation_nm,
            medium=medium, depth_um=depth_um,
        )  # fmt: skip
        diffraction.check_sampling(self.na, self.wavelength_nm, self.spacing_nm)

    @property
    def is_known(self) -> bool:
        """Whether the aberration is given, or is none, so that there is nothing to estimate."""
        has_none = self.depth_um == 0 or self.medium == self.index
        return has_none or (self.medium is not None and self.depth_um is not None)

    def aberrated(self, mismatch: Mismatch | None) -> Self:
        """Return the same microscope with this aberration. With None it has none."""
        return self.replace(**mismatch._asdict()) if mismatch else self.replace(depth_um=0)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(psf_of(self), dtype)


@lru_cache(maxsize=_REMEMBERED)
def psf_of(scope: Microscope, radii: tuple[int, int] = diffraction.LARGEST_RADII) -> Array:
    """Compute the PSF, no further than `radii` voxels along z and across. Do not change it."""
    optics = scope.na, scope.wavelength_nm, scope.spacing_nm, scope.index
    mismatch = diffraction.checked_mismatch(scope.medium, scope.depth_um)
    if scope.kind == "confocal":
        return diffraction.of_confocal(*optics, mismatch, scope.pinhole, scope.excitation_nm)
    if scope.kind == "multiphoton":
        return diffraction.multiphoton(*optics, mismatch)
    return diffraction.of_widefield(*optics, mismatch, radii)


def plane_psf_of(scope: Microscope) -> Array:
    """Compute the 2D PSF of a microscope: its plane of focus, as far as an Airy pattern reaches.

    The last rings are faint, and would outgrow a small image.
    """
    _, *pixel = scope.spacing_nm
    plane = focal_plane(psf_of(scope.replace(spacing_nm=(COARSE_STEP * min(pixel), *pixel))))
    light = scope.wavelength_nm
    if scope.kind == "confocal" and scope.excitation_nm:
        light = scope.excitation_nm
    sides = [len(airy(scope.na, light, side)) for side in pixel]
    cuts = np.maximum(np.subtract(plane.shape, sides) // 2, 0)
    plane = plane[*map(slice, cuts, plane.shape - cuts)]
    return plane / plane.sum()

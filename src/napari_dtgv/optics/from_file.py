"""Each channel's PSF, from what its file says of the microscope."""

from functools import partial
from typing import Any

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.microscope import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics import diffraction
from napari_dtgv.optics.formulas import airy
from napari_dtgv.optics.psf import focal_plane, resampled

_GIVE_THE_STEP = "give the voxel's sides in nm as the spacing (--spacing Z,Y,X)"


def with_optics(
    psf: Any, picture: Picture, dimensions: int | None = None
) -> tuple[Any, list[dict[str, Any] | None]]:
    """`psf`, with an array for each "optics" in it. And if there is any, each channel's optics."""
    count = 1 if picture.channel_axis is None else picture.light.shape[picture.channel_axis]
    asked = psf if isinstance(psf, list | tuple) else [psf] * count
    wanted = [isinstance(each, str) and each == "optics" for each in asked]
    if not any(wanted) or len(asked) != count:
        return psf, []
    made = [
        _of_channel(picture, n, dimensions) if wanted[n] else (asked[n], None) for n in range(count)
    ]
    return [each for each, _ in made], [each for _, each in made]


def computed(optics: Optics, picture: Picture, dimensions: int | None) -> Array:
    """The 3D PSF of a z stack whose step is known, and else its plane of focus."""
    pixel = _pixel(picture)
    if not pixel:
        raise ValueError(f"The image has no pixel size: {_GIVE_THE_STEP}.")
    if voxel := _voxel(picture, dimensions):
        return formula_in_3d(optics, voxel)()
    plane = focal_plane(formula_in_3d(optics, (100 * min(pixel), *pixel))())
    # It ends where an Airy pattern does. Its last rings are faint, and would outgrow a small image.
    sides = (len(airy(optics.na or 0, optics.wavelength_nm or 0, side)) for side in pixel)
    cuts = np.maximum(np.subtract(plane.shape, list(sides)) // 2, 0)
    plane = plane[*map(slice, cuts, plane.shape - cuts)]
    return plane / plane.sum()


def formula_in_3d(optics: Optics, voxel_nm: tuple[float, float, float]) -> partial[Array]:
    """Of optics from which nothing is `missing`."""
    laser = optics.excitation_nm
    shared: dict[str, Any] = {"spacing_nm": voxel_nm, "index": optics.refractive_index}
    na, emission = optics.na or 0, optics.emission_nm or diffraction.STOKES * (laser or 0)
    if optics.modality == "multiphoton":
        return partial(diffraction.multiphoton, na, laser or 0, **shared)
    if optics.modality == "confocal":
        shared |= {"pinhole": optics.pinhole or 1, "excitation_nm": laser}
        return partial(diffraction.confocal, na, emission, **shared)
    return partial(diffraction.widefield, na, emission, **shared)


def missing_step() -> ValueError:
    return ValueError(f"The z step is not known, and 3D needs it: {_GIVE_THE_STEP}.")


def _voxel(picture: Picture, dimensions: int | None) -> tuple[float, float, float] | None:
    if dimensions == 2 or (dimensions is None and picture.z_axis is None):
        return None
    if picture.voxel_nm is None and dimensions == 3:
        raise missing_step()
    if picture.voxel_nm is None:
        warn(f"The z step is not known, so each plane is restored in 2D. For 3D, {_GIVE_THE_STEP}.")
    return picture.voxel_nm


def _pixel(picture: Picture) -> tuple[float, float] | None:
    if picture.plane != "YX":
        raise ValueError(
            f"It is a scan in {' and '.join(picture.plane.lower()[::-1])}, and the optics give "
            "a PSF in x and y: set the PSF to auto, or give a measured one."
        )
    return picture.pixel_size_nm


def _of_channel(
    picture: Picture, number: int, dimensions: int | None
) -> tuple[Array, dict[str, Any]]:
    # The colours of one exposure share its optics.
    own = picture.of_channels([number * ("S" not in picture.axes)])
    (optics,), (name,), pixel = own.optics or [Optics()], own.channel_names or [""], _pixel(picture)
    if not (optics.na and optics.wavelength_nm and pixel):
        missing = [*optics.missing, *["pixel size"] * (not pixel)]
        where = f" for channel {number + 1}{f' ({name})' * bool(name)}" * ("C" in picture.axes)
        raise ValueError(
            f"The file gives no {' and no '.join(missing)}{where}: give the PSF as "
            "airy:NA,WAVELENGTH_NM,PIXEL_NM, widefield:NA,WAVELENGTH_NM or "
            "confocal:NA,WAVELENGTH_NM, or set it to auto."
        )
    known = {"channel": name} | {k: v for k, v in optics._asdict().items() if v is not None}
    if voxel := _voxel(picture, dimensions):
        if optics.modality is None:
            warn(
                "The file does not say what kind of microscope took it, so it is taken for a "
                "widefield one. If it is confocal, give the PSF as confocal:NA,WAVELENGTH_NM."
            )
        return formula_in_3d(optics, voxel)(), known | {"voxel_size_nm": list(voxel)}
    psf = airy(optics.na, optics.wavelength_nm, picture.square_pixel_nm or min(pixel))
    if not picture.square_pixel_nm:
        psf = resampled(psf, [side / min(pixel) for side in pixel])
    return psf, known | {"wavelength_nm": optics.wavelength_nm, "pixel_size_nm": list(pixel)}

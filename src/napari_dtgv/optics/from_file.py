"""Each channel's PSF, from what its file says of the microscope."""

from typing import Any

from napari_dtgv.core.checks import Array
from napari_dtgv.core.microscope import Optics
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics.formulas import airy
from napari_dtgv.optics.psf import resampled


def with_optics(psf: Any, picture: Picture) -> tuple[Any, list[dict[str, Any] | None]]:
    """`psf`, with an array for each "optics" in it. And if there is any, each channel's optics."""
    count = 1 if picture.channel_axis is None else picture.light.shape[picture.channel_axis]
    asked = psf if isinstance(psf, list | tuple) else [psf] * count
    wanted = [isinstance(each, str) and each == "optics" for each in asked]
    if not any(wanted) or len(asked) != count:
        return psf, []
    made = [_of_channel(picture, n) if wanted[n] else (asked[n], None) for n in range(count)]
    return [each for each, _ in made], [each for _, each in made]


def _of_channel(picture: Picture, number: int) -> tuple[Array, dict[str, Any]]:
    if picture.plane != "YX":
        raise ValueError(
            f"It is a scan in {' and '.join(picture.plane.lower()[::-1])}, and the optics give "
            "a PSF in x and y: set the PSF to auto, or give a measured one."
        )
    # The colours of one exposure share its optics.
    own = picture.of_channels([number * ("S" not in picture.axes)])
    (optics,), (name,) = own.optics or [Optics()], own.channel_names or [""]
    pixel = picture.pixel_size_nm
    if not (optics.na and optics.wavelength_nm and pixel):
        missing = [*optics.missing, *["pixel size"] * (not pixel)]
        where = f" for channel {number + 1}{f' ({name})' * bool(name)}" * ("C" in picture.axes)
        raise ValueError(
            f"The file gives no {' and no '.join(missing)}{where}: give the PSF as "
            "airy:NA,WAVELENGTH_NM,PIXEL_NM, or set it to auto."
        )
    psf = airy(optics.na, optics.wavelength_nm, picture.square_pixel_nm or min(pixel))
    if not picture.square_pixel_nm:
        psf = resampled(psf, [side / min(pixel) for side in pixel])
    known = {key: value for key, value in optics._asdict().items() if value is not None}
    used = {"wavelength_nm": optics.wavelength_nm, "pixel_size_nm": list(pixel)}
    return psf, {"channel": name} | known | used

"""Each channel's PSF, from what its file says of the microscope."""

from typing import Any

from napari_dtgv.core.checks import Array
from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.notices import Notice, Refusal, Remedy, ignore, warn, warnings_sent_to
from napari_dtgv.core.picture import Picture
from napari_dtgv.optics import diffraction
from napari_dtgv.optics.formulas import airy
from napari_dtgv.optics.microscope import COARSE_STEP, Microscope, plane_psf_of
from napari_dtgv.optics.psf import resampled


def with_optics(
    psf: Any, picture: Picture, dimensions: int | None = None
) -> tuple[Any, list[dict[str, Any] | None]]:
    """Replace each "optics" in a PSF argument by its PSF. Also return the optics used."""
    count = picture.channel_count
    asked = psf if isinstance(psf, list | tuple) else [psf] * count
    wanted = [isinstance(each, str) and each == "optics" for each in asked]
    if not any(wanted) or len(asked) != count:
        return psf, []
    made = [
        _of_channel(picture, n, dimensions) if wanted[n] else (asked[n], None) for n in range(count)
    ]
    return [each for each, _ in made], [each for _, each in made]


def in_medium(psf: Any, medium: float | None, depth_um: float | None) -> Any:
    """Give a medium and a depth to each `Microscope` in a PSF argument, which must hold one."""
    if medium is None and depth_um is None:
        return psf
    psfs = psf if isinstance(psf, list | tuple) else [psf]
    if not any(isinstance(each, Microscope) for each in psfs):
        raise Refusal(
            "bad_optics",
            "A medium and a depth are for a z stack whose PSF is computed from its optics: give "
            "optics, widefield or confocal as the PSF.",
        )
    known = {"medium": medium, "depth_um": depth_um}
    placed = [each.replace(**known) if isinstance(each, Microscope) else each for each in psfs]
    return placed if psfs is psf else placed[0]


def computed(optics: Optics, picture: Picture, dimensions: int | None) -> Array | Microscope:
    """Return the microscope of a z stack whose step is known, and otherwise its 2D PSF."""
    pixel = _pixel(picture)
    if not pixel:
        raise Refusal("no_pixel_size", "The image has no pixel size.", Remedy.GIVE_SPACING)
    if voxel := _voxel(picture, dimensions):
        return microscope_of(optics, voxel)
    return _in_a_plane(optics, pixel)


def _in_a_plane(optics: Optics, pixel_nm: tuple[float, float]) -> Array:
    with warnings_sent_to(ignore):  # A guessed immersion hardly changes the plane of focus.
        scope = microscope_of(optics, (COARSE_STEP * min(pixel_nm), *pixel_nm))
    return plane_psf_of(scope)


def microscope_of(optics: Optics, voxel_nm: tuple[float, float, float]) -> Microscope:
    """Return the microscope of optics from which nothing is `missing`."""
    laser, na, index = optics.excitation_nm, optics.na or 0, optics.refractive_index
    emission = optics.emission_nm or diffraction.STOKES * (laser or 0)
    if optics.psf_kind == "multiphoton":
        return Microscope("multiphoton", na, laser or 0, voxel_nm, index)
    if optics.psf_kind == "confocal":
        return Microscope("confocal", na, emission, voxel_nm, index, optics.pinhole or 1, laser)
    return Microscope("widefield", na, emission, voxel_nm, index)


def missing_step() -> ValueError:
    return Refusal("no_z_step", "The z step is not known, and 3D needs it.", Remedy.GIVE_SPACING)


def _voxel(picture: Picture, dimensions: int | None) -> tuple[float, float, float] | None:
    if dimensions == 2 or (dimensions is None and picture.z_axis is None):
        return None
    if picture.voxel_nm is None and dimensions == 3:
        raise missing_step()
    if picture.voxel_nm is None:
        finding = "The z step is not known, so each plane is restored in 2D, and not the volume."
        warn("no_z_step", finding, Remedy.GIVE_SPACING)
    return picture.voxel_nm


def _pixel(picture: Picture) -> tuple[float, float] | None:
    if picture.plane != "YX":
        scanned = " and ".join(picture.plane.lower()[::-1])
        finding = f"It is a scan in {scanned}, and the optics give a PSF in x and y."
        raise Refusal("not_a_scan_in_x_and_y", finding, Remedy.ESTIMATE_PSF)
    return picture.pixel_size_nm


def beyond_optics(optics: Optics, subject: str = "The image") -> Notice | None:
    """Say why a kind of microscope gets no computed PSF. It is None for a kind that gets one."""
    if optics.psf_kind or optics.is_transmitted:
        return None
    finding = (
        f"{subject} was taken by {optics.modality} microscopy, whose PSF cannot be computed from "
        "the optics. If the microscope's program has processed it, it may need no deblurring."
    )
    return Notice("psf_not_computable", finding, Remedy.BEADS_OR_ESTIMATE)


def _of_channel(
    picture: Picture, number: int, dimensions: int | None
) -> tuple[Array | Microscope | None, dict[str, Any]]:
    """Compute one channel's PSF, and return it with the optics that it was computed from."""
    own = picture.of_channels([0 if "S" in picture.axes else number])  # Colours share their optics.
    (optics,), (name,), pixel = own.optics or [Optics()], own.channel_names or [""], _pixel(picture)
    channel = f"channel {number + 1}" + f" ({name})" * bool(name) if "C" in picture.axes else ""
    subject = channel[:1].upper() + channel[1:] or "The image"
    known = {"channel": name} | {k: v for k, v in optics._asdict().items() if v is not None}
    if optics.is_transmitted:
        warn("transmitted_light", f"{subject} is of transmitted light, so it is only denoised.")
        return None, known
    if notice := beyond_optics(optics, subject):
        raise Refusal(notice.kind, notice.finding, notice.remedy)
    if not (optics.na and optics.wavelength_nm and pixel):
        raise _lacking(optics, pixel, channel)
    _warn_of_pinhole(optics)
    if voxel := _voxel(picture, dimensions):
        _warn_of_modality(optics)
        return microscope_of(optics, voxel), known | {"voxel_size_nm": list(voxel)}
    known |= {"wavelength_nm": optics.wavelength_nm, "pixel_size_nm": list(pixel)}
    if optics.psf_kind != "widefield":
        return _in_a_plane(optics, pixel), known
    psf = airy(optics.na, optics.wavelength_nm, picture.square_pixel_nm or min(pixel))
    if not picture.square_pixel_nm:
        psf = resampled(psf, [side / min(pixel) for side in pixel])
    return psf, known


def _lacking(optics: Optics, pixel: tuple[float, float] | None, channel: str) -> ValueError:
    missing = optics.missing if pixel else [*optics.missing, "pixel size"]
    where = f" for {channel}" if channel else ""
    finding = f"The file gives no {' and no '.join(missing)}{where}."
    is_two_photon = optics.psf_kind == "multiphoton" and pixel
    return Refusal(
        "no_optics", finding, Remedy.GIVE_LASER if is_two_photon else Remedy.STATE_OPTICS
    )


def _warn_of_pinhole(optics: Optics) -> None:
    if optics.psf_kind == "confocal" and optics.pinhole is None:
        finding = "The file does not give the pinhole in Airy units, so 1 Airy unit is assumed."
        warn("no_pinhole", finding, Remedy.GIVE_PINHOLE)


def _warn_of_modality(optics: Optics) -> None:
    if optics.modality is None:
        finding = (
            "The file does not say what kind of microscope took it, so it is taken for a "
            "widefield one."
        )
        warn("no_modality", finding, Remedy.STATE_CONFOCAL)

"""The remedies as the command line words them. They name flags, and not arguments."""

from napari_dtgv.core.notices import Notice, Remedy

REMEDIES: dict[str, str] = {
    Remedy.OVERWRITE: "Choose another output, or pass --overwrite.",
    Remedy.MORE_ITERATIONS: "Raise --max-iterations.",
    Remedy.ESTIMATE_PSF: "Pass --psf auto, or the file of a measured PSF.",
    Remedy.CHECK_OPTICS: "Check the pixel size and the optics, or pass --psf auto.",
    Remedy.STATE_OPTICS: (
        "Give --psf as airy:NA,WAVELENGTH_NM,PIXEL_NM, widefield:NA,WAVELENGTH_NM or "
        "confocal:NA,WAVELENGTH_NM, or as auto."
    ),
    Remedy.STATE_CONFOCAL: "If it is confocal, pass --psf confocal:NA,WAVELENGTH_NM.",
    Remedy.GIVE_PINHOLE: "If it was another, pass --psf confocal:NA,WAVELENGTH_NM,INDEX,PINHOLE.",
    Remedy.GIVE_LASER: "Pass --psf multiphoton:NA,LASER_NM.",
    Remedy.BEADS_OR_ESTIMATE: "Pass --psf beads:FILE, or --psf auto.",
    Remedy.GIVE_SPACING: "Give the voxel's sides in nm, as --spacing Z,Y,X.",
    Remedy.OMIT_SPACING: "Leave --spacing out to use the file's own.",
    Remedy.GIVE_CAMERA: "Pass --camera, if you know its values.",
    Remedy.USE_RAW_IMAGE: "Use the raw image, or pass --camera.",
    Remedy.CHECK_RESIDUAL: "Check the --residual, and pass --camera if you know its values.",
    Remedy.MEASURE_PSF: "Check the --residual, and use --psf beads:FILE if you can.",
    Remedy.GIVE_MEDIUM: "If you know them, pass --medium and --depth.",
    Remedy.NO_CORRECTIONS: "If that is the specimen's own, pass --no-corrections.",
    Remedy.FORCE_FLICKER: "If the instrument caused it, pass --correct flicker.",
    Remedy.FORCE_STRIPES: "If the instrument caused it, pass --correct stripes.",
    Remedy.FORCE_BLANK: "If the instrument caused it, pass --correct blank_planes.",
    Remedy.USE_RECIPE: "Leave --exact out, so that the directions are estimated again.",
    Remedy.WRITE_TO_DISK: "Leave --truth out, which keeps the whole result in memory.",
    Remedy.SMALLER_TILE: "Pass a smaller --tile.",
}


def for_the_terminal(notice: Notice) -> str:
    return notice.worded(REMEDIES)

"""The remedies as the viewer words them. They name controls, where the library names arguments."""

from napari_dtgv.core.notices import Notice, Remedy

REMEDIES: dict[str, str] = {
    Remedy.OVERWRITE: "Choose another folder, or tick Replace other results.",
    Remedy.MORE_ITERATIONS: "Raise Iterations, under Advanced.",
    Remedy.ESTIMATE_PSF: "Choose the PSF Estimate from the image, or a measured one.",
    Remedy.CHECK_OPTICS: (
        "Check the pixel size and the optics, or choose the PSF Estimate from the image."
    ),
    Remedy.STATE_OPTICS: (
        "Choose the PSF Airy, Widefield or Confocal and type it in, or choose Estimate from the "
        "image."
    ),
    Remedy.STATE_CONFOCAL: "If it is confocal, choose the PSF Confocal.",
    Remedy.GIVE_PINHOLE: "If it was another, choose the PSF Confocal and type it in.",
    Remedy.GIVE_LASER: "Choose the PSF Two-photon, and type in the laser.",
    Remedy.BEADS_OR_ESTIMATE: "Choose a PSF measured on beads, or Estimate from the image.",
    Remedy.GIVE_SPACING: "Type in the z step.",
    Remedy.OMIT_SPACING: "Restore the files that have a z step from a folder of their own.",
    Remedy.GIVE_CAMERA: "Type in the camera's values under Advanced, if you know them.",
    Remedy.USE_RAW_IMAGE: "Use the raw image, or type in the camera's values under Advanced.",
    Remedy.CHECK_RESIDUAL: (
        "Add the residual, under Compare, and type in the camera's values under Advanced if you "
        "know them."
    ),
    Remedy.MEASURE_PSF: (
        "Add the residual, under Compare, and use a PSF measured on beads if you can."
    ),
    Remedy.GIVE_MEDIUM: "If you know the medium and the depth, type them in under Advanced.",
    Remedy.NO_CORRECTIONS: "If that is the specimen's own, untick Corrections.",
    Remedy.FORCE_FLICKER: "If the instrument caused it, tick Force flicker.",
    Remedy.FORCE_STRIPES: "If the instrument caused it, tick Force stripes.",
    Remedy.FORCE_BLANK: "If the instrument caused it, tick Force blank planes.",
    Remedy.USE_RECIPE: "Press Reset, under Advanced.",
    Remedy.WRITE_TO_DISK: "Close other layers.",
    Remedy.SMALLER_TILE: "Close other layers, or restore a part of the image.",
}


def for_the_window(notice: Notice) -> str:
    return notice.worded(REMEDIES)

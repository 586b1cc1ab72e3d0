"""The library's messages name arguments and flags. In the window they name its controls."""

_CONTROLS = {
    "pass --overwrite": "tick Replace other results",
    "Not converged after": "The image was still changing after",
    "raise max_iterations": "raise Iterations, under Advanced",
    "set the PSF to auto": "choose the PSF Estimate from the image",
    "set it to auto": "choose Estimate from the image",
    "give the PSF as confocal:NA,WAVELENGTH_NM": "choose the PSF Confocal",
    "give the PSF as airy:NA,WAVELENGTH_NM,PIXEL_NM, widefield:NA,WAVELENGTH_NM or "
    "confocal:NA,WAVELENGTH_NM": "choose the PSF Airy, Widefield or Confocal and type it in",
    "give the voxel's sides in nm as the spacing (--spacing Z,Y,X)": "type in the z step",
    "Give the camera": "Type in the camera's values under Advanced",
    "give the camera": "type in the camera's values under Advanced",
    "Check the residual": "Add the residual, under Compare",
    "write the result to a file, or to a zarr array as `out`": "close other layers",
    "use their recipe": "press Reset, under Settings",
}


def for_the_window(message: str) -> str:
    for phrase, control in _CONTROLS.items():
        message = message.replace(phrase, control)
    return message

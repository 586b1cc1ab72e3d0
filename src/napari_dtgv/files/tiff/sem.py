"""The pixel size of a scanning electron microscope's TIFF, from Zeiss or from FEI."""

from typing import Any

from napari_dtgv.core.picture import Picture, Spacing
from napari_dtgv.files.axes import forgiving, from_metres, spacing, with_steps

_SCREEN_WIDTH = 1024  # Zeiss's "Pixel Size" is that of an image of so many columns.


@forgiving
def with_sem(picture: Picture, file: Any) -> Picture:
    if file.is_sem:
        size = _zeiss_pixel(file.sem_metadata, picture.length("X"))
        return with_steps(picture, {"X": size, "Y": size})
    scan = file.fei_metadata.get("Scan", {})
    sizes = {"X": scan.get("PixelWidth"), "Y": scan.get("PixelHeight")}
    return with_steps(picture, {axis: from_metres(size) for axis, size in sizes.items()})


def _zeiss_pixel(about: dict[str, Any], columns: int) -> Spacing | None:
    """Read the pixel size from entries such as ("Image Pixel Size", 48.83, "nm")."""
    if stored := about.get("ap_image_pixel_size"):
        return spacing(*stored[1:])
    if on_screen := about.get("ap_pixel_size"):  # Older programs write only this one.
        _, size, unit = on_screen
        return spacing(size * _SCREEN_WIDTH / columns, unit)
    return None

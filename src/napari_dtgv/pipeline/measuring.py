"""The table of alignment, for the command line and the viewer alike."""

from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path

from napari_dtgv.core.notices import warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.alignment import Alignment
from napari_dtgv.files.table import write_table

_HEADER = "image", "label", "plane", "channel", "area", "angle", "order", "spread", "channel_name"


def doubt_measuring(picture: Picture, is_restored: bool) -> None:
    """Warn of what would make the alignment of this picture misleading."""
    if is_restored:
        finding = "This image was restored, which can add to its alignment."
        warn("measuring_restored", finding, "Measure the raw image.")
    if picture.pixel_size_nm and not picture.square_pixel_nm:
        warn(
            "pixels_not_square",
            "The pixels are not square, so the angles and the order are those on their grid.",
            "Resample the image to square pixels for those in the specimen.",
        )


def write_alignment(path: Path, rows: Iterable[tuple[str, Alignment, str]]) -> None:
    """Write the table. Each of the `rows` has its image's name, its figures and its channel."""
    write_table(path, _HEADER, ([image, *astuple(row), channel] for image, row, channel in rows))


def channel_name(picture: Picture, row: Alignment) -> str:
    return (*picture.channel_names[row.channel :], "")[0]

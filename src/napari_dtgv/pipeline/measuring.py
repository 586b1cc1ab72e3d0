"""The table of alignment, for the command line and the viewer alike."""

from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path

from napari_dtgv.core.checks import warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.alignment import Alignment
from napari_dtgv.files.table import write_table

_HEADER = "image", "label", "plane", "channel", "area", "angle", "order", "spread", "channel_name"


def doubt_measuring(picture: Picture, is_restored: bool) -> None:
    if is_restored:
        warn("This image was restored, which can add to its alignment: measure the raw image.")
    if picture.pixel_size_nm and not picture.square_pixel_nm:
        warn(
            "The pixels are not square, so the angles and the order are those on their grid: "
            "resample the image to square pixels for those in the specimen."
        )


def write_alignment(path: Path, rows: Iterable[tuple[str, Alignment, str]]) -> None:
    """Each row stands between the names of its image and of its channel."""
    write_table(path, _HEADER, ([image, *astuple(row), channel] for image, row, channel in rows))


def channel_name(picture: Picture, row: Alignment) -> str:
    return (*picture.channel_names[row.channel :], "")[0]

"""The table of alignment, for the command line and the viewer alike."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.notices import warn
from napari_dtgv.core.picture import Picture
from napari_dtgv.direction.volume import PAIRS
from napari_dtgv.files.table import Cell, write_table
from napari_dtgv.measure import doubts
from napari_dtgv.measure.alignment import alignments
from napari_dtgv.measure.places import Place, needed_columns
from napari_dtgv.measure.row import Alignment
from napari_dtgv.pipeline.layout import layout_of, z_before_rows

_FIGURES = "label", "plane", "channel", "area", "angle", "order", "spread"
_DOUBTS = "uncertain", "doubt"
_PLACE = (
    *Place._fields, "label", "plane", "channel", "channel_name", "band_from", "band_to",
)  # fmt: skip


class Measured(NamedTuple):
    """A row of the table, and where it was measured."""

    place: Place
    row: Alignment
    channel_name: str = ""
    pixel_um: float | None = None
    """The area of a pixel in µm², or the volume of a voxel in µm³, if it is known."""


def doubt_measuring(picture: Picture, is_restored: bool, dimensions: int) -> str:
    """Warn of what would make the alignment of this picture misleading. Return it as a doubt."""
    if is_restored:
        finding = "This image was restored, which can add to its alignment."
        warn("measuring_restored", finding, "Measure the raw image.")
    is_oblong = bool(dimensions == 2 and picture.pixel_size_nm and not picture.square_pixel_nm)
    if is_oblong:
        warn(
            "pixels_not_square",
            "The pixels are not square, so the angles and the order are those on their grid.",
            "Resample the image to square pixels for those in the specimen.",
        )
    return doubts.joined(doubts.RESTORED * is_restored, doubts.OBLONG_PIXELS * is_oblong)


def with_doubt(rows: Iterable[Alignment], doubt: str) -> list[Alignment]:
    """Add a doubt about the whole image to each of its rows."""
    return [replace(row, doubt=doubts.joined(row.doubt, doubt)) for row in rows]


def pixel_um(picture: Picture, dimensions: int) -> float | None:
    """Return the area of a pixel in µm², or in 3D the volume of a voxel in µm³, if it is known."""
    sides = picture.voxel_nm if dimensions == 3 else picture.pixel_size_nm
    return math.prod(side / 1000 for side in sides) if sides else None


def rows_of(picture: Picture, **arguments: Any) -> Iterator[list[Alignment]]:
    """Measure a picture as `alignments` does an array. Its own axes and voxel size are used."""
    return alignments(**as_arguments(picture, arguments))


def as_arguments(picture: Picture, arguments: dict[str, Any]) -> dict[str, Any]:
    """Add to the arguments of a measurement a picture's pixels, its axes and its voxel size."""
    arguments = arguments | layout_of(picture, None, arguments)
    z_axis = arguments.pop("z_axis", None)
    for name in arguments.keys() & {"labels", "outline"}:
        arguments[name] = _fitted(arguments[name], picture, z_axis)
    light, channel_axis = z_before_rows(picture, z_axis)
    return arguments | {"image": light, "channel_axis": channel_axis}


def _fitted(mask: Any, picture: Picture, z_axis: int | None) -> Any:
    """Give a mask of all planes the picture's axes of length 1, and put its z before its rows."""
    axes = [axis for axis in range(len(picture.axes)) if axis != picture.channel_axis]
    shape = [picture.light.shape[axis] for axis in axes]
    if mask is None or [n for n in shape if n > 1] != [n for n in mask.shape if n > 1]:
        return mask
    mask = mask.reshape(shape)
    return mask if z_axis is None else np.moveaxis(mask, axes.index(z_axis), -3)


def write_alignment(path: Path, table: Sequence[Measured]) -> None:
    """Write the table. It has columns for folders, wells, bands and volumes only where needed."""
    records = _records(table)
    header = list(records[0]) if records else ["image", *_FIGURES, "channel_name", *_DOUBTS]
    write_table(path, header, (list(each.values()) for each in records))


def write_histograms(path: Path, table: Sequence[Measured]) -> None:
    """Write a line for each bin of the histograms of each row of the table."""
    header, lines = ["image", "degrees", "angle_share"], []
    for (_, row, *_), record in zip(table, _records(table), strict=True):
        place = {name: record[name] for name in _PLACE if name in record}
        given = {"angle_share": row.histogram, "elevation_share": row.elevation_histogram}
        shares = {name: each.round(5).tolist() for name, each in given.items() if each is not None}
        header = [*place, "degrees", *shares]
        bins = zip(row.bins.tolist(), *shares.values(), strict=True)
        lines += [[*place.values(), *each] for each in bins]
    write_table(path, header, lines)


def _records(table: Sequence[Measured]) -> list[dict[str, Cell]]:
    groups, records = needed_columns(each.place for each in table), []
    has_sizes = any(each.pixel_um for each in table)
    for place, row, channel, size in table:
        record: dict[str, Cell] = {"image": place.image}
        record |= {name: getattr(row, name) for name in _FIGURES} | {"channel_name": channel}
        is_volume = row.tensor is not None and len(row.tensor) == 3
        record |= {name: getattr(place, name) for name in groups}
        if row.band:
            record["band_from"], record["band_to"] = row.band
        if row.tensor is not None and is_volume:
            record["elevation"] = row.elevation
            for a, b in PAIRS:
                record[f"tensor_{'zyx'[a]}{'zyx'[b]}"] = round(float(row.tensor[a, b]), 3) + 0
        if has_sizes:
            name = "volume_um3" if is_volume else "area_um2"
            record[name] = float(f"{row.area * size:.6g}") if size else ""
        record |= {"uncertain": int(row.uncertain), "doubt": row.doubt}
        records.append(record)
    return records

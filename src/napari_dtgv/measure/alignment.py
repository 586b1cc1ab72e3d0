"""How well the fibres of each region are aligned."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from napari_dtgv.core.geometry import voxel_for
from napari_dtgv.core.notices import Notice, Refusal, listened_to, pass_on
from napari_dtgv.core.progress import mapped
from napari_dtgv.core.stack import Stack
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.measure.in_planes import rows_of_planes
from napari_dtgv.measure.in_volumes import rows_of_volumes
from napari_dtgv.measure.regions import Mask, checked_bands
from napari_dtgv.measure.row import Alignment
from napari_dtgv.measure.specimen import as_measured


def measure_alignment(
    image: ArrayLike,
    labels: ArrayLike | None = None,
    *,
    channel_axis: int | None = None,
    dimensions: int = 2,
    spacing: Sequence[float] | None = None,
    outline: ArrayLike | None = None,
    bands: Sequence[float] | None = None,
    corrections: bool = True,
    stripes: float | Literal["auto"] | None = None,
) -> list[Alignment]:
    """Measure a row for each label, plane, channel and band, in that order.

    Noise does not lower the order. Measure on the raw image: a restoration that followed a
    direction adds to it.

    `labels` are whole numbers, of the shape of one plane or of all planes, and 0 is no region.
    With `dimensions=3` a row is of a volume whose voxels have the `spacing` (z, y, x).

    With an `outline`, which is a mask, angles are relative to its nearest edge. `bands` are the
    distances from that edge, in pixels, between which a row is measured. Negative ones are inside.

    `corrections` leaves out what is not the specimen, such as a scale bar or the camera's stripes.
    `stripes` is `auto` or an angle, to remove shadows or curtains first, as `remove_stripes` does.
    """
    return in_order(row for rows in alignments(**locals()) for row in rows)


def in_order(rows: Iterable[Alignment]) -> list[Alignment]:
    """Sort rows as the table has them."""
    return sorted(rows, key=lambda row: (row.label, row.plane, row.channel, row.band))


def _naming_rows(notice: Notice) -> None:
    """Pass on a warning about a channel with its number in the table, which counts from 0."""
    if notice.channel is not None:
        finding = f"{notice.finding} This concerns the rows whose channel is {notice.channel}."
        notice = Notice(notice.kind, finding, notice.remedy, notice.channel)
    pass_on(notice)


def check_choices(
    dimensions: int, spacing: Sequence[float] | None, has_outline: bool,
    bands: Sequence[float] | None,
) -> None:  # fmt: skip
    """Refuse choices that no image could be measured with."""
    voxel_for(dimensions, spacing)
    checked_bands(bands)
    if bands is not None and not has_outline:
        raise Refusal(
            "bad_argument", "The bands are distances from an outline: give one, or leave them out."
        )
    if has_outline and dimensions == 3:
        raise Refusal("bad_argument", "An outline is measured plane by plane, and not in 3D.")


def alignments(
    image: ArrayLike, labels: ArrayLike | None = None, channel_axis: int | None = None,
    dimensions: int = 2, spacing: Sequence[float] | None = None, outline: ArrayLike | None = None,
    bands: Sequence[float] | None = None, corrections: bool = True, stripes: Any = None,
) -> Iterator[list[Alignment]]:  # fmt: skip
    """Yield the rows of each plane. In between it yields empty lists, where it can be cancelled."""
    check_choices(dimensions, spacing, outline is not None, bands)
    stack = Stack(image, channel_axis).in_dimensions(dimensions)
    regions = None if labels is None else Mask(labels, stack, "labels")
    work = as_measured(stack, corrections and dimensions == 3, checked_angle(stripes, "stripes"))
    stack = yield from listened_to(mapped(work, lambda _: list[Alignment]()), _naming_rows)
    if dimensions == 3:
        of_volumes = rows_of_volumes(stack, regions, voxel_for(dimensions, spacing))
        yield from listened_to(of_volumes, _naming_rows)
        return
    edges, count = None if outline is None else Mask(outline, stack, "outline"), 0
    of_planes = rows_of_planes(stack, regions, edges, checked_bands(bands), corrections)
    for rows in listened_to(of_planes, _naming_rows):
        count += len(rows)
        yield rows
    if edges and not count:
        raise Refusal(
            "bad_argument", "No pixel lies in those bands. Is the outline's mask empty, or full?"
        )

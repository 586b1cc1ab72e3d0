"""Measure the alignment in one image of an experiment."""

from collections.abc import Generator
from typing import Any

from napari_dtgv.core.notices import Refusal
from napari_dtgv.jobs.experiment import Subject
from napari_dtgv.measure.alignment import in_order
from napari_dtgv.measure.colours import as_one_channel
from napari_dtgv.measure.measuring import Measured, doubt_measuring, pixel_um, rows_of, with_doubt


def alignment_of(subject: Subject, **arguments: Any) -> Generator[None, None, list[Measured]]:
    """Measure the alignment in one image. The `arguments` are those of `measure_alignment`."""
    picture, dimensions = as_one_channel(subject.picture), arguments.get("dimensions", 2)
    doubt, rows = doubt_measuring(picture, picture.provenance is not None, dimensions), []
    for more in rows_of(picture, **subject.masks, **arguments):
        rows += more
        yield
    if not rows:
        raise Refusal("no_mask", "Its mask is empty, so it has no region.")
    size = pixel_um(picture.with_typed_voxel(arguments.get("spacing")), dimensions)
    return [
        Measured(subject.place, row, picture.channel_name(row.channel), size)
        for row in with_doubt(in_order(rows), doubt)
    ]

"""The paths of traced fibres, as ImageJ's ROIs and as SWC."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import roifile

from napari_dtgv.files.replacing import written_whole
from napari_dtgv.measure.tracing.tables import Traced

_UNDEFINED = 0  # SWC's number for a structure that is no known part of a neuron.


def write_rois(path: Path, table: Sequence[Traced], depth: int) -> None:
    """Write a zip for ImageJ's ROI Manager, with a polyline for each fibre of one image.

    `depth` is the number of the image's planes in z. A fibre of a volume is drawn on all of them.
    """
    rois, has_channels = [], any(each.channel for each in table)
    is_stack = has_channels or any(each.plane for each in table)
    for traced in table:
        time, z = divmod(traced.plane, depth) if traced.dimensions == 2 else (traced.plane, -1)
        for number, fibre in enumerate(traced.fibres):
            # ImageJ draws a line through the middles of the pixels at its whole coordinates.
            roi = roifile.ImagejRoi.frompoints(fibre.points[:, :-3:-1], name=_name(traced, number))
            roi.roitype = roifile.ROI_TYPE.POLYLINE
            if is_stack:
                roi.c_position, roi.z_position, roi.t_position = traced.channel + 1, z + 1, time + 1
            rois.append(roi)
    with written_whole(path) as partial:
        roifile.roiwrite(partial, rois, mode="w")


def write_swc(path: Path, table: Sequence[Traced]) -> None:
    """Write an SWC file with an unbranched tree for each fibre of one image.

    It is in µm where those are known, and otherwise in the indices of the image.
    """
    lines, count = (
        [f"# id type x y z radius parent, in {'um' if table[0].sides_um else 'pixels'}"],
        0,
    )
    for traced in table:
        for number, fibre in enumerate(traced.fibres):
            width = traced.sizes_um(fibre)["width"] if traced.sides_um else fibre.width
            points = np.pad(
                fibre.points * (traced.sides_um or 1), [(0, 0), (3 - traced.dimensions, 0)]
            )
            lines.append(f"# {_name(traced, number)}")
            for place, (z, y, x) in enumerate(points.tolist()):
                count, parent = count + 1, count if place else -1
                lines.append(
                    f"{count} {_UNDEFINED} {x:.6g} {y:.6g} {z:.6g} {width / 2:.4g} {parent}"
                )
    with written_whole(path) as partial:
        partial.write_text("\n".join(lines) + "\n", "ascii")


def _name(traced: Traced, number: int) -> str:
    """Name a fibre by the cells that find its row in the table."""
    return f"label{traced.label}-plane{traced.plane}-channel{traced.channel}-fibre{number}"

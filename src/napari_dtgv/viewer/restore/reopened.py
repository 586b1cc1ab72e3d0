"""A saved result that is opened again counts as a run, and so can be set beside its source."""

from collections.abc import Iterator, Sequence
from typing import Any

from napari_dtgv.reports import report
from napari_dtgv.reports.methods import psf_in_words
from napari_dtgv.viewer.channels import channels_of, sources_of
from napari_dtgv.viewer.layers import image_choices, is_restored, notes, picture_of
from napari_dtgv.viewer.restore.plots import Curve
from napari_dtgv.viewer.restore.runs import Run, Subject
from napari_dtgv.viewer.restore.said import said


def reopened_runs(viewer: Any, known: Sequence[Run], number: int) -> Iterator[Run]:
    """Yield a run for each saved result whose source is open too, unless it is `known`."""
    taken = {each for run in known for each in run.results}
    for _, layer in image_choices(viewer):
        if not (is_restored(layer) and "files" in notes(layer)) or layer.unique_id in taken:
            continue
        if "specimen" in notes(layer):  # It is the zarr of a run, which has its own row.
            continue
        settings, results = notes(layer)["settings"], channels_of(viewer, layer)
        sources = sources_of(viewer, layer)
        if len(sources) != len(results) or (
            len(results) < len(settings.channels) and not layer.rgb
        ):
            continue
        taken |= {each.unique_id for each in results}
        picture, warnings = picture_of(layer), notes(layer)["warnings"]
        channel_axis = layer.ndim if results[1:] else picture.channel_axis
        z_axis = picture.z_axis if settings.dimensions == 3 else None
        words = said(report.in_short(settings, picture), report.summary(settings), warnings)
        yield Run(
            number, Subject(tuple(each.unique_id for each in sources), (), channel_axis, z_axis),
            tuple(each.unique_id for each in results), layer.name, settings, None,
            psf_in_words(settings), Curve.of((), None), {}, 0, 0, "", words, False, False, warnings,
        )  # fmt: skip
        number += 1

"""Trace the fibres in one image of an experiment."""

from pathlib import Path
from typing import Any

from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.progress import Work
from napari_dtgv.jobs.experiment import Subject
from napari_dtgv.jobs.sources import source_of
from napari_dtgv.measure.tracing.tables import Traced, traced_in


def fibres_of(
    subject: Subject, raw_folder: Path | None = None, least_evidence: float | None = None,
    **arguments: Any,
) -> Work[list[Traced]]:  # fmt: skip
    """Trace the fibres of one image. The `arguments` are those of `trace_fibres`.

    A restoration's source is looked for near it, or in the `raw_folder`.
    """
    picture, raw = subject.picture, None
    if is_restored := picture.provenance is not None:
        raw = yield from source_of(picture, subject.path, raw_folder)
    work = traced_in(
        picture, raw, subject.place, is_restored=is_restored, **subject.masks, **arguments
    )
    if not (found := (yield from work)):
        raise Refusal("no_mask", "Its mask is empty, so it has no region.")
    return found if least_evidence is None else [x.with_evidence(least_evidence) for x in found]

"""The command `trace`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from napari_dtgv.cli import flags, study
from napari_dtgv.cli.options import (
    ChannelAxis,
    CorrectionsFlag,
    Images,
    Overwrite,
    Series,
    SpacingFlag,
    StripesFlag,
    number,
)
from napari_dtgv.core.checks import finite, positive
from napari_dtgv.core.geometry import voxel_for
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.progress import Work
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.files.write import check_output
from napari_dtgv.jobs.experiment import Experiment, Subject
from napari_dtgv.jobs.folders import ResultNames, stem

_ENDINGS = {"roi": "_rois.zip", "swc": ".swc"}


def trace(
    images: Images,
    output: Annotated[Path, Option("--output", "-o", help="A CSV with a row per fibre.")] = Path(
        "fibres.csv"
    ),
    labels: study.LabelsFlag = None,
    summary: Annotated[Path | None, Option(help="A CSV with a row per image.")] = None,
    figure: study.FigureFlag = None,
    paths: Annotated[Path | None, Option(help="A folder for each image's paths.")] = None,
    paths_format: Annotated[
        str | None, Option(help="By default roi for planes, and swc in 3D.", metavar="roi|swc")
    ] = None,
    width: Annotated[float | None, number("A hint of the fibres' width, in pixels.")] = None,
    dark: Annotated[
        bool, Option("--dark", help="The fibres are darker than their ground.")
    ] = False,
    raw: Annotated[
        Path | None, Option(help="The folder of the raw images, if they lie far from the results.")
    ] = None,
    evidence: Annotated[float | None, number("Drop the fibres with less evidence.")] = None,
    dimensions: study.DimensionsFlag = 2,
    spacing: SpacingFlag = None,
    corrections: CorrectionsFlag = True,
    stripes: StripesFlag = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Trace each fibre, and give its length, its width and the evidence for it."""
    from napari_dtgv.jobs.tracing import fibres_of  # Tracing is slow to load.
    from napari_dtgv.measure.tracing import exports, tables

    choices: dict[str, Any] = {"dimensions": dimensions, "spacing": flags.spacing(spacing)}
    voxel_for(**choices)
    choices |= {
        "dark": dark,
        "corrections": corrections,
        "stripes": checked_angle(stripes, "--stripes"),
    }
    choices["width"] = None if width is None else positive(width, "--width")
    choices["least_evidence"] = None if evidence is None else finite(evidence, "--evidence")
    if (kind := paths_format or ("swc" if dimensions == 3 else "roi")) not in _ENDINGS:
        raise Refusal("bad_argument", f"--paths-format must be roi or swc, not {kind!r}.")
    if raw and not raw.is_dir():
        raise Refusal("bad_argument", f"--raw must be a folder, and {raw} is none.")
    experiment = Experiment[tables.Traced](images, study.masks_for(len(images), labels=labels))
    writers: study.Writers = [(output, tables.write_fibres)]
    writers += [(summary, tables.write_summary)] if summary else []
    study.check_outputs([path for path, _ in writers], figure, experiment.inputs, overwrite)
    if figure:
        from napari_dtgv.measure.tracing.figure import write_figure

        writers.append((figure, write_figure))
    names = ResultNames(paths or Path(), _ENDINGS[kind])

    def measure(subject: Subject) -> Work[list[tables.Traced]]:
        if paths:
            paths.mkdir(parents=True, exist_ok=True)
            groups = subject.place.folder.replace("/", "_"), subject.place.replicate
            name = "_".join([*filter(None, groups), stem(subject.path, subject.series)])
            check_output(path := names.take(name), experiment.inputs, overwrite)
        found = yield from fibres_of(subject, raw, **choices)
        if paths and kind == "roi":
            exports.write_rois(path, found, subject.picture.length("Z"))
        elif paths:
            exports.write_swc(path, found)
        return found

    work = experiment.run(measure, series, channel_axis)
    study.run_and_write(
        experiment, work, writers, lambda x: (sum(len(t.fibres) for t in x), "fibre")
    )

"""The command `measure`."""

from functools import partial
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
)
from napari_dtgv.core.notices import Refusal
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.jobs.alignment import alignment_of
from napari_dtgv.jobs.experiment import Experiment
from napari_dtgv.measure.alignment import check_choices
from napari_dtgv.measure.measuring import Measured, write_alignment, write_histograms


def measure(
    images: Images,
    output: Annotated[Path, Option("--output", "-o", help="The table, as CSV.")] = Path(
        "alignment.csv"
    ),
    labels: study.LabelsFlag = None,
    outline: Annotated[
        list[Path] | None, Option(help=f"A mask against whose edge to measure, {study.MATCHED}")
    ] = None,
    bands: Annotated[
        str | None, Option(help="Distances from that edge, in pixels.", metavar="0,20,60")
    ] = None,
    dimensions: study.DimensionsFlag = 2,
    spacing: SpacingFlag = None,
    histograms: Annotated[Path | None, Option(help="A CSV for each row's histogram.")] = None,
    figure: study.FigureFlag = None,
    corrections: CorrectionsFlag = True,
    stripes: StripesFlag = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the angle, the order and the spread of the fibres in each region."""
    distances, voxel = _distances(bands), flags.spacing(spacing)
    check_choices(dimensions, voxel, bool(outline), distances)
    masks = study.masks_for(len(images), labels=labels, outline=outline)
    experiment = Experiment[Measured](images, masks)
    writers: study.Writers = [(output, write_alignment)]
    writers += [(histograms, write_histograms)] if histograms else []
    study.check_outputs([path for path, _ in writers], figure, experiment.inputs, overwrite)
    if figure:
        from napari_dtgv.measure.roses import write_figure  # It loads matplotlib.

        writers.append((figure, write_figure))
    choices: dict[str, Any] = {
        "dimensions": dimensions,
        "spacing": voxel,
        "corrections": corrections,
    }
    choices["stripes"] = checked_angle(stripes, "--stripes")
    work = experiment.run(partial(alignment_of, bands=distances, **choices), series, channel_axis)
    study.run_and_write(experiment, work, writers, lambda table: (len(table), "row"))


def _distances(bands: str | None) -> list[float] | None:
    try:
        return None if bands is None else [float(each) for each in bands.split(",")]
    except ValueError:
        raise Refusal(
            "bad_argument", f"--bands must be distances such as 0,20,60, not {bands!r}."
        ) from None

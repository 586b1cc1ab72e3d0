"""The command `measure`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from napari_dtgv.cli import flags
from napari_dtgv.cli.options import (
    ChannelAxis,
    CorrectionsFlag,
    Images,
    Overwrite,
    Series,
    SpacingFlag,
    StripesFlag,
)
from napari_dtgv.cli.terminal import progress_bar, say
from napari_dtgv.cli.wording import for_the_terminal
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.progress import Progress
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.files.write import SUFFIXES, check_output
from napari_dtgv.jobs.experiment import Experiment
from napari_dtgv.measure.alignment import check_choices
from napari_dtgv.measure.measuring import write_alignment, write_histograms

_MATCHED = "or a folder of such masks, named as the images are. Give it once, or once per folder."


def measure(
    images: Images,
    output: Annotated[Path, Option("--output", "-o", help="The table, as CSV.")] = Path(
        "alignment.csv"
    ),
    labels: Annotated[
        list[Path] | None, Option(help=f"An image that numbers the regions from 1, {_MATCHED}")
    ] = None,
    outline: Annotated[
        list[Path] | None, Option(help=f"A mask against whose edge to measure, {_MATCHED}")
    ] = None,
    bands: Annotated[
        str | None, Option(help="Distances from that edge, in pixels.", metavar="0,20,60")
    ] = None,
    dimensions: Annotated[int, Option(help="3 to measure a z stack as a volume.")] = 2,
    spacing: SpacingFlag = None,
    histograms: Annotated[Path | None, Option(help="A CSV for each row's histogram.")] = None,
    figure: Annotated[Path | None, Option(help="A PNG, PDF or SVG of the conditions.")] = None,
    corrections: CorrectionsFlag = True,
    stripes: StripesFlag = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the angle, the order and the spread of the fibres in each region."""
    distances, voxel = _distances(bands), flags.spacing(spacing)
    check_choices(dimensions, voxel, bool(outline), distances)
    experiment = Experiment(images, _masks(len(images), labels=labels, outline=outline))
    writers = [(output, write_alignment), *([(histograms, write_histograms)] if histograms else [])]
    for path, _ in writers:
        if path.suffix.lower() in SUFFIXES:
            raise Refusal("bad_argument", f"The table is CSV, so it cannot be {path}.")
    if figure:
        from napari_dtgv.measure import roses  # It loads matplotlib.

        if figure.suffix.lower() not in roses.FORMATS:
            raise Refusal(
                "bad_argument", f"The figure must end in {', '.join(roses.FORMATS)}, not {figure}."
            )
        writers.append((figure, roses.write_figure))
    if len({path.resolve() for path, _ in writers}) < len(writers):
        raise Refusal("bad_argument", "The table and the histograms must go to two files.")
    for path, _ in writers:
        check_output(path, experiment.inputs, overwrite)

    choices: dict[str, Any] = {
        "dimensions": dimensions,
        "spacing": voxel,
        "corrections": corrections,
    }
    choices["stripes"] = checked_angle(stripes, "--stripes")
    failed = False
    with progress_bar() as show:
        for news in experiment.run(series, channel_axis, bands=distances, **choices):
            if isinstance(news, Progress):
                show(news)
            else:
                say(f"Error: {for_the_terminal(news)}", sys.stderr)
                failed = True
    if count := len(experiment.table):
        for path, write in writers:
            write(path, experiment.table)
        say(f"Wrote {count} row{'s' * (count != 1)} to {', '.join(str(p) for p, _ in writers)}")
    if failed:
        raise typer.Exit(1)


def _distances(bands: str | None) -> list[float] | None:
    try:
        return None if bands is None else [float(each) for each in bands.split(",")]
    except ValueError:
        raise Refusal(
            "bad_argument", f"--bands must be distances such as 0,20,60, not {bands!r}."
        ) from None


def _masks(count: int, **given: list[Path] | None) -> list[dict[str, Path]]:
    """Return the masks for each of so many inputs, given one for all or one for each."""
    for name, paths in given.items():
        if paths and len(paths) not in (1, count):
            raise Refusal(
                "bad_argument", f"Give --{name} once, or once for each of the {count} inputs."
            )
    return [{name: own[n % len(own)] for name, own in given.items() if own} for n in range(count)]

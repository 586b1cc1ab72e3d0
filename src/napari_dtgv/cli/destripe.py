"""The command `destripe`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from napari_dtgv.cli.options import ChannelAxis, Images, Overwrite, Series, number
from napari_dtgv.cli.terminal import progress_bar, say
from napari_dtgv.cli.wording import for_the_terminal
from napari_dtgv.core.checks import positive
from napari_dtgv.core.notices import Notice, Refusal, about_file
from napari_dtgv.core.progress import Progress, completed
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.files.read import Source, is_folder
from napari_dtgv.files.write import SUFFIXES
from napari_dtgv.jobs.destriping import Destriping


def destripe(
    images: Images,
    output: Annotated[
        Path, Option("--output", "-o", help="A .tif or a .zarr, or a folder. By default this one.")
    ] = Path(),
    angle: Annotated[
        str, Option(help="Along the stripes. By default it is found.", metavar="DEGREES")
    ] = "auto",
    strength: Annotated[float, number("2 removes more, 0.5 less.")] = 1,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Remove shadows, curtains or scan lines. Real fibres at the same angle go with them."""
    job = Destriping(
        checked_angle(angle, "--angle"), positive(strength, "--strength"), channel_axis, overwrite
    )
    if is_folder(output) or output.suffix.lower() not in SUFFIXES:
        _into_folder(job, images, output, series)
        return
    if images[1:] or is_folder(images[0]):
        finding = f"Several images need a folder as their output, and {output} is none."
        raise Refusal("bad_argument", finding)
    try:
        with progress_bar() as show:
            words = completed(job.of_image(Source(images[0]), series, output), show)
    except ValueError as error:
        raise about_file(error, images[0]) from error
    say(words)


def _into_folder(job: Destriping, images: list[Path], folder: Path, series: int | None) -> None:
    failed = False
    with progress_bar() as show:
        for news in job.into_folder(images, folder, series):
            if isinstance(news, Progress):
                show(news)
            elif isinstance(news, Notice):
                say(f"Error: {for_the_terminal(news)}", sys.stderr)
                failed = True
            else:
                say(news)
    if failed:
        raise typer.Exit(1)

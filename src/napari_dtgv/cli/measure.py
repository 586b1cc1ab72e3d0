"""The command `measure`."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from napari_dtgv.cli.options import ChannelAxis, Images, Overwrite, Series
from napari_dtgv.cli.terminal import say
from napari_dtgv.cli.wording import for_the_terminal
from napari_dtgv.core.notices import Notice, warnings_sent_to
from napari_dtgv.direction.alignment import Alignment, measure_alignment
from napari_dtgv.files.read import FORMATS, Source, is_folder, is_image, read_picture
from napari_dtgv.files.write import SUFFIXES, check_output
from napari_dtgv.pipeline.measuring import channel_name, doubt_measuring, write_alignment


def measure(
    images: Images,
    output: Annotated[Path, Option("--output", "-o", help="The table, as CSV.")] = Path(
        "alignment.csv"
    ),
    labels: Annotated[
        Path | None, Option(help="An image that numbers the regions. 0 is no region.")
    ] = None,
    channel_axis: ChannelAxis = None,
    series: Series = None,
    overwrite: Overwrite = False,
) -> None:
    """Measure the angle, the order and the spread of the fibres in each region."""
    paths = [each for path in images for each in _images_in(path, labels)]
    check_output(output, [*paths, *filter(None, [labels])], overwrite)
    if output.suffix.lower() in SUFFIXES:
        raise ValueError(f"The table is CSV, so it cannot be {output}.")
    regions, rows, failed = labels and _regions(labels), [], False
    for path in paths:
        try:
            with warnings_sent_to(partial(_warn_of, path)):
                rows += list(_rows(path, regions, channel_axis, series))
        except (ValueError, OSError) as error:
            say(f"Error: {error if path.name in str(error) else f'{path}: {error}'}", sys.stderr)
            failed = True
    if rows or not failed:
        write_alignment(output, rows)
        say(f"Wrote {len(rows)} row{'s' * (len(rows) != 1)} to {output}")
    if failed:
        raise typer.Exit(1)


def _warn_of(path: Path, notice: Notice) -> None:
    say(f"Warning: {for_the_terminal(notice.about_file(path))}", sys.stderr)


def _images_in(path: Path, labels: Path | None) -> list[Path]:
    if not is_folder(path):
        return [path]
    found = [each for each in sorted(path.iterdir()) if is_image(each)]
    if not found:
        raise ValueError(f"There is no {FORMATS} image in {path}.")
    return [each for each in found if not (labels and labels.exists() and labels.samefile(each))]


def _regions(path: Path) -> Any:
    picture = read_picture(path)
    if picture.channel_axis is not None and picture.data.shape[picture.channel_axis] > 1:
        raise ValueError(f"{path} has colours or channels: labels must be one number per pixel.")
    return picture.data.squeeze() if picture.data.ndim > 2 else picture.data


def _rows(
    path: Path, regions: Any, channel_axis: int | None, series: int | None
) -> Iterator[tuple[str, Alignment, str]]:
    source = Source(path)
    for number in range(len(source)) if series is None else [series]:
        picture = source.picture(number, channel_axis)
        doubt_measuring(picture, is_restored=picture.provenance is not None)
        planes = [n for axis, n in enumerate(picture.light.shape) if axis != picture.channel_axis]
        fits = regions is not None and [n for n in planes if n > 1] == list(regions.shape)
        own = regions.reshape(planes) if fits else regions
        for row in measure_alignment(picture.light, own, channel_axis=picture.channel_axis):
            yield (
                f"{path} (series {number})" if number else str(path),
                row,
                channel_name(picture, row),
            )

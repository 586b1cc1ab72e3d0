"""What the commands `measure` and `trace` share: their masks, their outputs, and their run."""

import sys
from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from napari_dtgv.cli.terminal import progress_bar, say
from napari_dtgv.cli.wording import for_the_terminal
from napari_dtgv.core.notices import Notice, Refusal
from napari_dtgv.core.progress import Progress
from napari_dtgv.files.write import SUFFIXES, check_output
from napari_dtgv.jobs.experiment import Experiment

MATCHED = "or a folder of such masks, named as the images are. Give it once, or once per folder."
LabelsFlag = Annotated[
    list[Path] | None, Option(help=f"An image that numbers the regions from 1, {MATCHED}")
]
FigureFlag = Annotated[Path | None, Option(help="A PNG, PDF or SVG of the conditions.")]
DimensionsFlag = Annotated[int, Option(help="3 to take a z stack as a volume.")]

Writers = list[tuple[Path, Callable[[Path, Any], None]]]
"""Each file to write, with the function that writes the experiment's table into it."""


def masks_for(count: int, **given: list[Path] | None) -> list[dict[str, Path]]:
    """Return the masks for each of so many inputs, given one for all or one for each."""
    for name, paths in given.items():
        if paths and len(paths) not in (1, count):
            raise Refusal(
                "bad_argument", f"Give --{name} once, or once for each of the {count} inputs."
            )
    return [{name: own[n % len(own)] for name, own in given.items() if own} for n in range(count)]


def check_outputs(
    tables: Sequence[Path], figure: Path | None, inputs: Sequence[Path], overwrite: bool
) -> None:
    """Refuse, before any work is done, files that should not or cannot be written."""
    for path in tables:
        if path.suffix.lower() in SUFFIXES:
            raise Refusal("bad_argument", f"The table is CSV, so it cannot be {path}.")
    if figure:
        from napari_dtgv.measure.superplots import FORMATS  # It loads matplotlib.

        if figure.suffix.lower() not in FORMATS:
            raise Refusal(
                "bad_argument", f"The figure must end in {', '.join(FORMATS)}, not {figure}."
            )
    paths = [*tables, *filter(None, [figure])]
    if len({path.resolve() for path in paths}) < len(paths):
        raise Refusal("bad_argument", "The two tables must go to two files.")
    for path in paths:
        check_output(path, inputs, overwrite)


def run_and_write(
    experiment: Experiment[Any], work: Generator[Progress | Notice], writers: Writers,
    counted: Callable[[list[Any]], tuple[int, str]],
) -> None:  # fmt: skip
    """Run an experiment, name each file that fails, and write the rest.

    `counted` says how many of what the table holds.
    """
    failed = False
    with progress_bar() as show:
        for news in work:
            if isinstance(news, Progress):
                show(news)
            else:
                say(f"Error: {for_the_terminal(news)}", sys.stderr)
                failed = True
    if experiment.table:
        for path, write in writers:
            write(path, experiment.table)
        count, noun = counted(experiment.table)
        say(f"Wrote {count} {noun}{'s' * (count != 1)} to {', '.join(str(p) for p, _ in writers)}")
    if failed:
        raise typer.Exit(1)

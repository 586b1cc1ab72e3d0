"""Many files into one folder, with a summary."""

import time
from collections.abc import Generator, Mapping, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_dtgv.core.notices import (
    Notice,
    Refusal,
    ignore,
    listened_to,
    notice_of,
    warn,
    warnings_sent_to,
)
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Progress, Work, mapped
from napari_dtgv.core.stack import Stack
from napari_dtgv.direction.estimate import estimate_direction
from napari_dtgv.files.read import Source
from napari_dtgv.files.replacing import check_absent
from napari_dtgv.files.write import InputFiles
from napari_dtgv.jobs.file_job import OTHER_OPTIONS, FileJob, Options
from napari_dtgv.jobs.folders import (
    LeftOut,
    LinkedSets,
    ResultNames,
    images_of,
    in_turn,
    naming_file,
    stem,
)
from napari_dtgv.jobs.summary import OK, SUMMARY, Summary
from napari_dtgv.settings import Settings


class Row(NamedTuple):
    """One line of the summary."""

    file: str
    angle: float | str = ""
    confidence: float | str = ""
    model: str = ""
    weight: float | str = ""
    error: Notice | None = None
    has_earlier_result: bool = False
    """Whether an image that failed now has a result from before."""

    def status(self, remedies: Mapping[str, str]) -> str:
        """Say how the file ended, with a front end's own wording of any remedy."""
        return f"failed: {self.error.worded(remedies)}" if self.error else OK

    def cells(self, remedies: Mapping[str, str]) -> list[float | str]:
        return [
            self.file,
            self.angle,
            self.confidence,
            self.model,
            self.weight,
            self.status(remedies),
        ]


class Batch:
    """Files to restore. A folder stands for the images directly in it, a file for all it holds."""

    def __init__(self, paths: Sequence[Path], folder: Path, suffix: str) -> None:
        self._folder, self._suffix = folder, suffix
        found = [images_of(path, partial(self._why_not, path)) for path in paths]
        summary = (folder / SUMMARY).resolve()
        left_out = (each for own in found for each in own.left_out)
        self._left_out = [each for each in left_out if each.path.resolve() != summary]
        sources = in_turn(image for own in found for image in own.images)
        self._names = ResultNames(folder, f"_restored{suffix}")
        self._outputs = {source: self._names.take(stem(source)) for source in sources}
        self._sets = LinkedSets()

    def _why_not(self, folder: Path, path: Path) -> str:
        is_result = path.name.endswith(f"_restored{self._suffix}")
        return "it is an earlier result" * (
            is_result and folder.resolve() == self._folder.resolve()
        )

    def _output_of(self, source: Source, series: int, is_resumed: bool) -> Path:
        """Name the result of one image of a file. That of a plate's image says which well it is.

        Release 0.3 named those by their series too, and a resumed batch keeps such a result.
        """
        path = source.path
        by_series = self._names.take(stem(path, series)) if series else self._outputs[path]
        if not (field := source.field(series)) or (is_resumed and by_series.exists()):
            return by_series
        return self._names.take(f"{stem(path)}_{field.well}_field{field.name}")

    def run(
        self, options: Options, series: int | None, remedies: Mapping[str, str]
    ) -> Generator[Progress | Row | LeftOut]:
        """Yield the progress, and a row for each image. A file that fails does not end the batch.

        `remedies` is the front end's wording, for the summary.
        """
        table, inputs = self._folder / SUMMARY, InputFiles([*options.inputs, *self._outputs])
        self._folder.mkdir(parents=True, exist_ok=True)
        inputs.check(table)
        if table.is_dir():
            raise Refusal(
                "cannot_write", f"{table} is a folder, so the summary cannot be written there."
            )
        check_absent(table, options.overwrite or options.resume)
        with closing(Summary(table, keeps_earlier=options.resume)) as summary:
            yield from self._left_out
            for news in self._of_all_files(options, series, inputs):
                if isinstance(news, Row):
                    is_sound = news.error is not None and news.error.kind == OTHER_OPTIONS
                    summary.add(news.cells(remedies), news.has_earlier_result, is_sound)
                yield news

    def _of_all_files(
        self, options: Options, series: int | None, inputs: InputFiles
    ) -> Generator[Progress | Row | LeftOut]:
        total, began = len(self._outputs), time.perf_counter()
        for number, path in enumerate(self._outputs):
            work = self._of_file(path, options, series, inputs)
            for news in listened_to(work, naming_file(path)):
                if isinstance(news, Progress):
                    words, done = f"{number + 1} of {total}: {news.words}", number + news.share
                    news = Progress.of_parts(words, done, total, time.perf_counter() - began)
                yield news

    def _of_file(
        self, path: Path, options: Options, series: int | None, inputs: InputFiles
    ) -> Generator[Progress | Row | LeftOut]:
        if through := self._sets.covering(path):
            yield _part_of(path, through)
            return
        try:
            source = Source(path)
        except Exception as error:
            yield _failed(str(path), error, self._outputs[path])
            return
        numbers = range(len(source)) if series is None else [series]
        for done, number in enumerate(numbers):
            name, output = source.title(number), self._output_of(source, number, options.resume)
            try:
                job = FileJob(source, number, output, options)
                if (through := self._sets.claim(job.picture, path)) != path:
                    yield _part_of(path, through)
                    continue
                inputs.check(output)
                settings = yield from _as_one_of(job.run(), done, len(numbers))
                yield _row(name, job.picture, settings)
            except Exception as error:
                yield _failed(name, error, output)


def _part_of(path: Path, through: Path) -> LeftOut:
    return LeftOut(path, f"it is one image with {through.name}, and goes with that")


def _as_one_of(work: Work[Settings], done: int, count: int) -> Work[Settings]:
    """Report the job on one image of a file as a part of the work on all `count` of them."""
    share = 0.0

    def report(progress: Progress) -> Progress:
        nonlocal share
        share = progress.forecast.share if progress.forecast else share
        return Progress(progress.words, done + share, count)

    return mapped(work, report)


def _failed(name: str, error: Exception, output: Path) -> Row:
    unforeseen = Notice("error", f"{type(error).__name__}: {error}")
    notice = notice_of(error) if isinstance(error, ValueError) else unforeseen
    return Row(name, error=notice, has_earlier_result=output.exists())


def _row(name: str, picture: Picture, settings: Settings) -> Row:
    """Sum up a result. Its direction is that of the middle plane, whatever the model followed."""
    stack = Stack(picture.light, picture.channel_axis)
    planes = stack.overview(tuple(side // 2 for side in stack.leading))
    grey = planes.mean(axis=0)
    with warnings_sent_to(ignore):  # What it leaves out is still in the result.
        direction = estimate_direction(grey if np.isfinite(grey).any() else np.zeros_like(grey))
    if (angle := picture.angle_in_specimen(direction.angle)) is not None:
        warn(
            "pixels_not_square",
            f"Its pixels are not square: the summary's {direction.angle:.1f}° is "
            f"{angle:.1f}° in the specimen.",
        )
    channels: Sequence[Settings] = settings.channels or [settings]
    models = (each.model + " local" * (each.angle == "local") for each in channels)
    return Row(
        name,
        direction.angle,
        round(direction.confidence, 3),
        " / ".join(models),
        " / ".join(f"{each.fidelity:.4g}" for each in channels),
    )

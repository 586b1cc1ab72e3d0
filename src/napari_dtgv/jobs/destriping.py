"""Remove the stripes of a file, piece by piece, into another file."""

from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

from napari_dtgv.core.notices import Notice, about_file, listened_to
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.stack import Stack
from napari_dtgv.destripe.removal import cleaned, written
from napari_dtgv.destripe.remover import stripes_of
from napari_dtgv.files.in_use import reading
from napari_dtgv.files.read import Source, loaded
from napari_dtgv.files.write import InputFiles, Target, check_output
from napari_dtgv.jobs.folders import LinkedSets, ResultNames, images_of, in_turn, naming_file, stem
from napari_dtgv.reports.report import stripes_in_words

_ENDING = "_destriped.ome.tif"


class Destriping:
    """The removal of stripes from files, all with the same arguments."""

    def __init__(
        self, angle: Any, strength: float, channel_axis: int | None, overwrite: bool
    ) -> None:
        self._angle, self._strength = angle, strength
        self._channel_axis, self._overwrite = channel_axis, overwrite

    def of_image(self, source: Source, series: int | None, output: Path) -> Work[str]:
        """Write one image without its stripes, and return a sentence on what was done."""
        picture = loaded(source.picture(series, self._channel_axis), source.path)
        check_output(output, [source.path, *picture.files], self._overwrite)
        target = Target(output, picture, overwrite=self._overwrite)
        with reading(picture.files):
            raw = Stack(picture.light, picture.channel_axis)
            clean = yield from cleaned(raw, self._angle, self._strength)
            with target.opened():
                yield from written(clean, target)
        return f"{stripes_in_words(stripes_of(clean))} The result is {output}"

    def into_folder(
        self, paths: Sequence[Path], folder: Path, series: int | None
    ) -> Generator[Progress | str | Notice]:
        """Yield the progress, and for each image a sentence or an error. No error ends the run."""

        def why_not(path: Path) -> str:
            return "it is an earlier result" * path.name.endswith(_ENDING)

        files = in_turn(each for path in paths for each in images_of(path, why_not).images)
        names, sets, inputs = ResultNames(folder, _ENDING), LinkedSets(), InputFiles(files)
        folder.mkdir(parents=True, exist_ok=True)
        for path in (each for each in files if not sets.covering(each)):
            try:
                source = Source(path)
                for number in range(len(source)) if series is None else [series]:
                    if sets.claim(source.picture(number), path) == path:
                        inputs.check(output := names.take(stem(path, number)))
                        work = self.of_image(source, number, output)
                        words = yield from listened_to(work, naming_file(path))
                        yield f"{source.title(number)}: {words}"
            except (ValueError, OSError) as error:
                yield about_file(error, path).notice

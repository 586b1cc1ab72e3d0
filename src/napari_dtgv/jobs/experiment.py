"""Measure every image of an experiment, each with its own masks."""

import time
from collections.abc import Callable, Generator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

from napari_dtgv.core.notices import Notice, Refusal, about_file, listened_to, notice_of
from napari_dtgv.core.picture import Picture
from napari_dtgv.core.progress import Progress
from napari_dtgv.files.read import Source
from napari_dtgv.jobs.folders import LinkedSets, images_of, in_turn, naming_file
from napari_dtgv.jobs.masks import Masks, read_mask
from napari_dtgv.jobs.study import condition_name, groups_in
from napari_dtgv.measure.places import Place

_Row = TypeVar("_Row")


class Subject(NamedTuple):
    """One image of an experiment."""

    picture: Picture
    place: Place
    path: Path
    series: int
    masks: dict[str, Any]
    """The image's `labels` and its `outline`, as far as it has any."""


class _File(NamedTuple):
    path: Path
    folder: str
    replicate: str
    masks: dict[str, Masks]
    """Where its `labels` and its `outline` are looked for."""


class Experiment(Generic[_Row]):
    """Images to measure. `groups_in` says what each path stands for."""

    def __init__(self, paths: Sequence[Path], masks: Sequence[Mapping[str, Path]]) -> None:
        """`masks` has, for each of the paths, the file or folder of its `labels` and `outline`."""
        self.inputs: list[Path] = []
        """Every file that will be read."""
        self.table: list[_Row] = []
        self._files: dict[Path, _File] = {}
        groups = [(x, own) for path, own in zip(paths, masks, strict=True) for x in groups_in(path)]
        conditions = [group.condition for group, _ in groups]
        for (path, condition, replicate), given in groups:
            own = {name: Masks(place, condition, replicate) for name, place in given.items()}
            files = [each.resolve() for found in own.values() for each in found.files]
            folder = condition_name(condition, conditions)
            for each in images_of(path, partial(_why_not, set(files))).images:
                self._files.setdefault(each.resolve(), _File(each, folder, replicate, own))
            self.inputs += files
        self.inputs += self._files
        self._sets = LinkedSets()
        self._owners: dict[Path, list[_File]] = {}
        """This maps each mask that is matched by name to the images that it matches."""
        for file in self._files.values():
            for found in file.masks.values():
                if not found.is_one_for_all and isinstance(mask := _tried(found, file), Path):
                    self._owners.setdefault(mask, []).append(file)

    def run(
        self, measure: Callable[[Subject], Generator[Any, None, list[_Row]]],
        series: int | None = None, channel_axis: int | None = None,
    ) -> Generator[Progress | Notice]:  # fmt: skip
        """Fill the `table` with what `measure` returns for each image.

        A file that fails yields its error, and does not end the run.
        """
        paths = in_turn(each.path for each in self._files.values())
        files, began = [self._files[each.resolve()] for each in paths], time.perf_counter()
        for done, file in enumerate(files):
            words = f"{done + 1} of {len(files)}: {file.path.name}"
            progress = Progress.of_parts(words, done, len(files), time.perf_counter() - began)
            work = self._of_file(measure, file, series, channel_axis)
            try:
                for _ in listened_to(work, naming_file(file.path)):
                    yield progress
            except (ValueError, OSError) as error:
                yield _failure(file, error)

    def _of_file(
        self, measure: Callable[[Subject], Generator[Any, None, list[_Row]]], file: _File,
        series: int | None, channel_axis: int | None,
    ) -> Generator[Any]:  # fmt: skip
        if self._sets.covering(file.path):
            return
        yield
        source, rows = Source(file.path), []
        for number in range(len(source)) if series is None else [series]:
            picture, field = source.picture(number, channel_axis), source.field(number)
            if self._sets.claim(picture, file.path) == file.path:
                well = field.well if field else ""
                place = Place(source.title(number), file.folder, file.replicate, well)
                masks = {name: self._mask(each, file) for name, each in file.masks.items()}
                rows += yield from measure(Subject(picture, place, file.path, number, masks))
        self.table += rows

    def _mask(self, masks: Masks, file: _File) -> Any:
        path, group = masks.of(file.path), (file.folder, file.replicate)
        if others := [x for x in self._owners.get(path, ()) if (x.folder, x.replicate) != group]:
            raise Refusal(
                "no_mask",
                f"The mask {path} has the name of {others[0].path} too. Keep the masks of each "
                f"folder in a folder of the same name, such as {masks.given.joinpath(*group)}.",
            )
        return read_mask(path)


def _failure(file: _File, error: Exception) -> Notice:
    """Make an error name the image, and the masks if they are its cause."""
    if (notice := notice_of(error)).kind == "bad_mask":
        masks = " and ".join(str(each.of(file.path)) for each in file.masks.values())
        error = Refusal(notice.kind, f"{masks} does not fit it. {notice.finding}", notice.remedy)
    return about_file(error, file.path).notice


def _tried(masks: Masks, file: _File) -> Path | ValueError:
    try:
        return masks.of(file.path)
    except ValueError as error:  # It is reported when the image's turn comes.
        return error


def _why_not(masks: set[Path], path: Path) -> str:
    return "it is a mask" * (path.resolve() in masks)

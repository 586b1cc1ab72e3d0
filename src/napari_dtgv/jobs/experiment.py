"""Measure the alignment in all images of an experiment, whose conditions are folders."""

import time
from collections.abc import Generator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from napari_dtgv.core.notices import Notice, Refusal, about_file, listened_to, notice_of
from napari_dtgv.core.progress import Progress
from napari_dtgv.files.read import Source, is_folder
from napari_dtgv.jobs.folders import LinkedSets, images_of, in_turn, naming_file
from napari_dtgv.jobs.masks import Masks, read_mask
from napari_dtgv.measure.alignment import in_order
from napari_dtgv.measure.colours import as_one_channel
from napari_dtgv.measure.measuring import (
    Measured,
    channel_name,
    doubt_measuring,
    pixel_um,
    rows_of,
    with_doubt,
)


class _Image(NamedTuple):
    path: Path
    folder: str
    masks: dict[str, Masks]
    """Where its `labels` and its `outline` are looked for."""


class Experiment:
    """Images to measure. A folder stands for the images directly in it, a file for all it holds."""

    def __init__(self, paths: Sequence[Path], masks: Sequence[Mapping[str, Path]]) -> None:
        """`masks` has, for each of the paths, the file or folder of its `labels` and `outline`."""
        self.inputs: list[Path] = []
        """Every file that will be read."""
        self.table: list[Measured] = []
        self._images: dict[Path, _Image] = {}
        folders = [path if is_folder(path) else path.parent for path in paths]
        for path, folder, given in zip(paths, folders, masks, strict=True):
            own = {name: Masks(place, folder) for name, place in given.items()}
            files = [each.resolve() for found in own.values() for each in found.files]
            for each in images_of(path, partial(_why_not, set(files))).images:
                self._images.setdefault(each.resolve(), _Image(each, _name(folder, folders), own))
            self.inputs += files
        self.inputs += self._images
        self._sets = LinkedSets()
        self._owners: dict[Path, list[_Image]] = {}
        """This maps each mask that is matched by name to the images that it matches."""
        for image in self._images.values():
            for found in image.masks.values():
                if not found.is_one_for_all and isinstance(mask := _tried(found, image), Path):
                    self._owners.setdefault(mask, []).append(image)

    def run(
        self, series: int | None = None, channel_axis: int | None = None, **arguments: Any
    ) -> Generator[Progress | Notice]:
        """Fill the `table`. A file that fails yields its error, and does not end the run.

        The `arguments` are those of `measure_alignment`.
        """
        paths = in_turn(each.path for each in self._images.values())
        images = [self._images[each.resolve()] for each in paths]
        began = time.perf_counter()
        for done, image in enumerate(images):
            words = f"{done + 1} of {len(images)}: {image.path.name}"
            progress = Progress.of_parts(words, done, len(images), time.perf_counter() - began)
            work = self._measure(image, series, channel_axis, arguments)
            try:
                for _ in listened_to(work, naming_file(image.path)):
                    yield progress
            except (ValueError, OSError) as error:
                yield _failure(image, error)

    def _measure(
        self, image: _Image, series: int | None, channel_axis: int | None, arguments: dict[str, Any]
    ) -> Generator[None]:
        if self._sets.covering(image.path):
            return
        yield
        source, table = Source(image.path), []
        for number in range(len(source)) if series is None else [series]:
            picture = source.picture(number, channel_axis)
            if self._sets.claim(picture, image.path) != image.path:
                continue
            picture, dimensions = as_one_channel(picture), arguments.get("dimensions", 2)
            doubt = doubt_measuring(picture, picture.provenance is not None, dimensions)
            masks = {name: self._mask(each, image) for name, each in image.masks.items()}
            rows = []
            for more in rows_of(picture, **masks, **arguments):
                rows += more
                yield
            if not rows:
                raise Refusal("no_mask", "Its mask is empty, so it has no region.")
            name, field = source.title(number), source.field(number)
            well = field.well if field else ""
            # A typed spacing may be mere proportions, so it counts only beside a pixel size.
            typed = picture.pixel_size_nm and arguments.get("spacing")
            size = pixel_um(picture.with_voxel(typed) if typed else picture, dimensions)
            table += [
                Measured(name, row, channel_name(picture, row), image.folder, well, size)
                for row in with_doubt(in_order(rows), doubt)
            ]
        self.table += table

    def _mask(self, masks: Masks, image: _Image) -> Any:
        path = masks.of(image.path)
        if others := [x for x in self._owners.get(path, ()) if x.folder != image.folder]:
            raise Refusal(
                "no_mask",
                f"The mask {path} has the name of {others[0].path} too. Keep the masks of each "
                f"folder in a folder of the same name, such as {masks.place / image.folder}.",
            )
        return read_mask(path)


def _failure(image: _Image, error: Exception) -> Notice:
    """Make an error name the image, and the masks if they are its cause."""
    if (notice := notice_of(error)).kind == "bad_mask":
        masks = " and ".join(str(each.of(image.path)) for each in image.masks.values())
        error = Refusal(notice.kind, f"{masks} does not fit it. {notice.finding}", notice.remedy)
    return about_file(error, image.path).notice


def _tried(masks: Masks, image: _Image) -> Path | ValueError:
    try:
        return masks.of(image.path)
    except ValueError as error:  # It is reported when the image's turn comes.
        return error


def _why_not(masks: set[Path], path: Path) -> str:
    return "it is a mask" * (path.resolve() in masks)


def _name(folder: Path, folders: Sequence[Path]) -> str:
    """Name a folder by as many of its last parts as tell it from the others."""
    own, others = folder.resolve().parts, {each.resolve().parts for each in folders}
    count = 1
    while any(each != own and each[-count:] == own[-count:] for each in others):
        count += 1
    return "/".join(own[-count:])

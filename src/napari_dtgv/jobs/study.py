"""The images of a study, whose folders are its conditions and their replicates."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from napari_dtgv.files.read import is_folder
from napari_dtgv.jobs.folders import listing

MASK_FOLDERS = "masks", "mask", "labels", "outlines"
"""A folder of one of these names holds masks, and is no condition and no replicate."""


class Group(NamedTuple):
    """Some images of one condition."""

    path: Path
    """A folder that holds them, or a single file."""
    condition: Path
    replicate: str
    """The name of their folder within that of the condition. It is empty if they lie in that."""


def groups_in(path: Path) -> Iterator[Group]:
    """Yield the groups that a path stands for.

    A folder of images is a condition. So is a folder of such folders, which are its replicates.
    A folder of those in turn is a whole study.
    """
    if not is_folder(path):
        yield Group(path, path.parent, "")
    elif replicates := _replicates(path):
        yield from (Group(each, path, each.name) for each in replicates)
    elif not listing(path).images and any(map(_replicates, _folders(path))):
        conditions = (x for x in _folders(path) if listing(x).images or _replicates(x))
        yield from (group for each in conditions for group in groups_in(each))
    else:
        yield Group(path, path, "")


def _folders(folder: Path) -> list[Path]:
    inside = (each for each in folder.iterdir() if is_folder(each))
    return sorted(x for x in inside if x.name[0] != "." and x.name.lower() not in MASK_FOLDERS)


def _replicates(folder: Path) -> list[Path]:
    """List the folders of images in a folder that has no images of its own."""
    folders = [] if listing(folder).images else _folders(folder)
    has_images = [each for each in folders if listing(each).images]
    # Where some lead a level further down, they are all conditions.
    return (
        []
        if any(_holds_folders_of_images(x) for x in folders if x not in has_images)
        else has_images
    )


def _holds_folders_of_images(folder: Path) -> bool:
    return any(listing(each).images for each in _folders(folder))


def condition_name(folder: Path, folders: Sequence[Path]) -> str:
    """Name a folder by as many of its last parts as tell it from the others."""
    own, others = folder.resolve().parts, {each.resolve().parts for each in folders}
    count = 1
    while any(each != own and each[-count:] == own[-count:] for each in others):
        count += 1
    return "/".join(own[-count:])

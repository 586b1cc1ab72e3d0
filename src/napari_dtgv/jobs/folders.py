"""The images that some files and folders stand for. Every job on many files finds them here."""

from collections import Counter
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

from napari_dtgv.core.notices import Listener, Refusal, pass_on
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.read import FORMATS, is_folder, is_image, why_no_image


class LeftOut(NamedTuple):
    path: Path
    why: str


class Listing(NamedTuple):
    """What lies directly in a folder, in the order of the names."""

    images: list[Path]
    left_out: list[LeftOut]


def listing(folder: Path, why_not: Callable[[Path], str] = lambda _: "") -> Listing:
    """List a folder. `why_not` may give a reason to leave out what would count as an image."""
    found = Listing([], [])
    for path in sorted(folder.iterdir()):
        if why := why_not(path):
            found.left_out.append(LeftOut(path, why))
        elif is_image(path):
            found.images.append(path)
        else:
            why = "it is a folder within the folder" if is_folder(path) else why_no_image(path)
            found.left_out.append(LeftOut(path, why))
    return found


def images_of(path: Path, why_not: Callable[[Path], str]) -> Listing:
    """List what a path stands for: a file for itself, and a folder for the images in it."""
    if not is_folder(path):
        return Listing([path], [])
    if not (found := listing(path, why_not)).images:
        raise Refusal("no_image", f"There is no {FORMATS} image in {path}.")
    return found


def in_turn(paths: Iterable[Path]) -> list[Path]:
    """List each file once. A companion comes last, so that the file with the pixels is named."""
    once: dict[Path, Path] = {}
    for path in paths:
        once.setdefault(path.resolve(), path)
    return sorted(once.values(), key=_is_companion)


def stem(source: Path, series: int | None = None) -> str:
    """Return what the name of this source's result begins with."""
    name = source.resolve().stem if source.name in ("", "..") else source.stem
    name = name[: -len(".ome")] if name.lower().endswith(".ome") else name
    return f"{name}_series{series}" if series else name


class ResultNames:
    """The names of the results in one folder, of which no two are alike on any file system."""

    def __init__(self, folder: Path, ending: str) -> None:
        self._folder, self._ending, self._taken = folder, ending, Counter[str]()

    def take(self, wanted: str) -> Path:
        """Return the path for a result whose name should begin so, with a number if it is taken."""
        name = wanted
        while self._taken[name.casefold()]:  # a.tif and a.png, or one name in two folders.
            self._taken[wanted.casefold()] += 1
            name = f"{wanted}_{self._taken[wanted.casefold()]}"
        self._taken[name.casefold()] = 1
        return self._folder / f"{name}{self._ending}"


def naming_file(path: Path) -> Listener:
    """Make a listener that passes warnings on with the name of their file."""
    return lambda notice: pass_on(notice.about_file(path))


class LinkedSets:
    """Which file each image was reached through, so that one of several files is taken once."""

    def __init__(self) -> None:
        self._first: dict[tuple[Path, ...], Path] = {}
        self._covered: dict[Path, Path] = {}

    def claim(self, picture: Picture, path: Path) -> Path:
        """Return the file through which this image is taken: the first one that led to it."""
        if not picture.shares_files:
            self._covered |= {each: path for each in picture.files if not _is_companion(each)}
        return self._first.setdefault(picture.files, path)

    def covering(self, path: Path) -> Path | None:
        """Return the file through which all that this file holds has been taken, if it has."""
        return self._covered.get(path.resolve())


def _is_companion(path: Path) -> bool:
    return path.suffix.lower() == ".ome"

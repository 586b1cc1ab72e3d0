"""Find and read the mask that belongs to an image."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.in_use import identity
from napari_dtgv.files.read import is_folder, read_picture
from napari_dtgv.jobs.folders import listing, stem

_WORD = r"(cp_)?(masks?|labels?|outlines?|rois?|seg|segmentation)"
_MASK_WORD = re.compile(rf"^{_WORD}[-_. ]|[-_. ]{_WORD}$")


class Masks:
    """The masks for the images of one folder: one file for all, or a folder matched by name."""

    def __init__(self, given: Path, condition: Path, replicate: str = "") -> None:
        """Look in the first that exists: the folder of the replicate or of its condition in
        `given`, `given` itself, and a folder of that name among the images.
        """
        self.given, images_in, own = given, condition / replicate, given / condition.resolve().name
        places = (
            own / replicate,
            own,
            *[given / replicate] * bool(replicate),
            given,
            images_in / given,
        )
        self.place = next((each for each in places if each.exists()), given)
        if not self.place.exists():
            raise Refusal("no_mask", f"There is no mask or folder of masks at {given}.")
        self.files = [self.place]
        """Every file that is taken for a mask."""
        self._by_name: dict[str, list[Path]] | None = None
        if is_folder(self.place):
            self.files = listing(self.place).images
            # Among the images, only its name tells a mask from an image.
            if identity(self.place) == identity(images_in):
                self.files = [each for each in self.files if _MASK_WORD.search(_name(each))]
            self._by_name = defaultdict(list)
            for each in self.files:
                for name in {_name(each), _MASK_WORD.sub("", _name(each), count=1)}:
                    self._by_name[name].append(each)

    @property
    def is_one_for_all(self) -> bool:
        return self._by_name is None

    def of(self, image: Path) -> Path:
        """Return the mask of an image. It has the image's name, perhaps with a word like "mask"."""
        if self._by_name is None:
            return self.place
        found = self._by_name[_name(image)]
        if not found:
            raise Refusal(
                "no_mask", f"It has no mask in {self.place}: none is named like {stem(image)}."
            )
        if found[1:]:
            raise Refusal("no_mask", f"Both {found[0].name} and {found[1].name} could be its mask.")
        return found[0]


def _name(path: Path) -> str:
    return stem(path).casefold()


def read_mask(path: Path) -> Any:
    """Read labels or an outline. A grey one that was saved as RGB counts as grey."""
    picture = read_picture(path)
    data = picture.light
    if picture.channel_count > 1:
        first = data[picture.along_channels(slice(1))]
        if "S" not in picture.axes or not bool((data == first).all()):
            raise Refusal(
                "no_mask", f"{path} has colours or channels: a mask is one number per pixel."
            )
        data = first
    return data.squeeze() if data.ndim > 2 else data

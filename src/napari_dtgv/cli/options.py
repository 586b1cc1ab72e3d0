"""The arguments that several commands share."""

import glob
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.read import FORMATS


def _expanded(paths: list[Path]) -> list[Path]:
    """Expand * and ? in each path that names no file, since the shells of Windows do not."""
    found = []
    for path in paths:
        if not {"*", "?"} & {*str(path)} or path.exists():
            found.append(path)
        # Square brackets are ordinary in the names of files, and no wildcard on Windows.
        elif matches := sorted(glob.glob(str(path).replace("[", "[[]"))):  # noqa: PTH207
            found += map(Path, matches)
        else:
            raise Refusal("bad_argument", f"No file matches {path}.")
    return found


Image = Annotated[Path, Argument(help=f"A {FORMATS} image.")]
Images = Annotated[list[Path], Argument(help=f"{FORMATS} images, or folders.", callback=_expanded)]
ChannelAxis = Annotated[int | None, Option(help="For a file that does not name its channels.")]
Series = Annotated[int | None, Option(help="Which of a file's positions or scenes, from 0.")]
SpacingFlag = Annotated[
    str | None, Option(help="A voxel's sides in nm, for a file without a z step.", metavar="Z,Y,X")
]
CorrectionsFlag = Annotated[
    bool, Option(help="Leave out bars, text, hot pixels, stripes, seams and flicker.")
]
StripesFlag = Annotated[
    str | None, Option(help="Remove shadows, curtains or scan lines first.", metavar="auto|DEGREES")
]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace the output if it exists.")]


def number(description: str) -> Any:
    """Make an option that takes a real number."""
    return Option(help=description, metavar="NUMBER")

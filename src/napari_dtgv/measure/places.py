"""Where in a study an image lies, and the columns that say so."""

from collections.abc import Iterable
from typing import NamedTuple


class Place(NamedTuple):
    """An image's name in a table, and the groups that it belongs to."""

    image: str
    folder: str = ""
    """The name of the folder that stands for its condition."""
    replicate: str = ""
    well: str = ""


def needed_columns(places: Iterable[Place]) -> list[str]:
    """Name the groups by which the rows of a table can be told apart."""
    _, folders, replicates, wells = list(zip(*places, strict=True)) or [()] * len(Place._fields)
    has_replicates = any(replicates)
    needed = {"folder": len(set(folders)) > 1 or has_replicates, "replicate": has_replicates}
    return [name for name, is_needed in (needed | {"well": any(wells)}).items() if is_needed]

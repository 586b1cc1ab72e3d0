"""Tables as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from napari_dtgv.files.replacing import written_whole

Cell = float | str


def write_table(
    path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]], is_draft: bool = False
) -> None:
    with (
        written_whole(path, is_draft=is_draft) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        # Quoted, so that a spreadsheet which splits at semicolons finds no formula inside a name.
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerows(map(_as_text, row) for row in [header, *rows])


def _as_text(cell: Cell) -> Cell:
    """Keep a cell that begins like a formula as text, since a spreadsheet would run it."""
    if isinstance(cell, str) and (
        cell[:1] in tuple("\t\r\n") or cell.lstrip()[:1] in tuple("=+-@＝＋－＠")
    ):
        return f"'{cell}"
    return cell

"""Tables as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, TextIO

from napari_dtgv.files.write import written_whole

Cell = float | str


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    with written_whole(path) as partial, _opened(partial, "w") as file:
        _write(file, [header, *rows])


def append_row(path: Path, row: Sequence[Cell]) -> None:
    with _opened(path, "a") as file:
        _write(file, [row])


def _opened(path: Path, mode: Literal["w", "a"]) -> TextIO:
    return path.open(mode, encoding="utf-8", errors="backslashreplace", newline="")


def _write(file: TextIO, rows: Iterable[Sequence[Cell]]) -> None:
    # Quoted, so that a spreadsheet which splits at semicolons finds no formula inside a name.
    csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_as_text, row) for row in rows)


def _as_text(cell: Cell) -> Cell:
    """Keep a cell that begins like a formula as text, since a spreadsheet would run it."""
    if isinstance(cell, str) and (
        cell[:1] in tuple("\t\r\n") or cell.lstrip()[:1] in tuple("=+-@＝＋－＠")
    ):
        return f"'{cell}"
    return cell

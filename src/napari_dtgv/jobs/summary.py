"""The table that sums up a batch. It is written anew as each image ends."""

import csv
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from napari_dtgv.core.notices import notice_of, warn
from napari_dtgv.files.in_use import check_unread
from napari_dtgv.files.table import Cell, write_table

SUMMARY = "summary.csv"
OK = "ok"

_HEADER = ["file", "angle", "confidence", "model", "weight", "status"]
_NUMBERS = "angle", "confidence"
# The work between two savings takes at least this many times as long as a saving that failed, so
# that waiting for a file that stays open costs at most 5% of the time.
_WORK_PER_FAILURE = 20


class Summary:
    """The rows of a batch. Another program may hold its file open without ending the batch."""

    def __init__(self, path: Path, keeps_earlier: bool) -> None:
        self._path, self._due = path, 0.0
        earlier, names = _rows_in(path) if keeps_earlier else [], Counter[str]()
        self._rows = {_key(row, names): row for row in earlier}
        self._names = Counter[str]()
        try:
            check_unread(path)
        except ValueError:
            finding = f"{path} is open in another program, so it cannot be brought up to date."
            warn("summary_held", finding, "Close it there before the batch ends.")
        else:
            self._save_draft()

    def add(self, row: Sequence[Cell], has_earlier_result: bool, is_still_sound: bool) -> None:
        """Add an image's row.

        An image that failed keeps the figures of any earlier result. If that result is still sound,
        and only other options were asked for now, it keeps its status too.
        """
        key = _key(row, self._names)
        if has_earlier_result and (earlier := self._rows.get(key)):
            status = OK if is_still_sound and earlier[-1] == OK else row[-1]
            row = [*earlier[:-1], status]
        self._rows[key] = row
        self._save_draft()

    def _save_draft(self) -> None:
        if (start := time.monotonic()) < self._due:
            return
        try:
            write_table(self._path, _HEADER, self._rows.values(), is_draft=True)
        except ValueError:
            self._due = time.monotonic() + _WORK_PER_FAILURE * (time.monotonic() - start)

    def close(self) -> None:
        """Write the last state. If the file is still open elsewhere, it gets another name."""
        try:
            write_table(self._path, _HEADER, self._rows.values())
        except ValueError as error:
            warn("summary_not_written", notice_of(error).finding)


def _key(row: Sequence[Cell], seen: Counter[str]) -> tuple[str, int]:
    """Know a row by its file's name and by how many had that name before, as results are named.

    The folder is left out, since another run may spell it otherwise.
    """
    name = PureWindowsPath(str(row[0])).name.lstrip("'")  # Such a path may have either slash.
    seen[name] += 1
    return name, seen[name]


def _rows_in(path: Path) -> list[Sequence[Cell]]:
    """Read the rows of an earlier summary. Any other file has none."""
    with (
        suppress(OSError, ValueError, csv.Error),
        path.open(encoding="utf-8-sig", newline="") as file,
    ):
        header, *rows = csv.reader(file)
        if header == _HEADER:
            return [list(map(_cell, header, row)) for row in rows if len(row) == len(header)]
    return []


def _cell(column: str, text: str) -> Cell:
    return float(text) if column in _NUMBERS and text else text

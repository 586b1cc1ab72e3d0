"""The table that sums up a batch. It is written anew as each image ends."""

import csv
import io
import re
import shutil
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from napari_dtgv.core.notices import notice_of, warn
from napari_dtgv.files.in_use import check_unread
from napari_dtgv.files.replacing import free_name
from napari_dtgv.files.table import Cell, write_table

SUMMARY = "summary.csv"
OK = "ok"

_HEADER = ["file", "angle", "confidence", "model", "weight", "status"]
_NUMBER = re.compile(r"-?(0|[1-9]\d*)([.,]\d+)?")
# The work between two savings takes at least this many times as long as a saving that failed, so
# that waiting for a file that stays open costs at most 5% of the time.
_WORK_PER_FAILURE = 20


class Summary:
    """The rows of a batch. Another program may hold its file open without ending the batch."""

    def __init__(self, path: Path, keeps_earlier: bool) -> None:
        self._path, self._due = path, 0.0
        self._header, earlier = _read(path) if keeps_earlier and path.exists() else (_HEADER, [])
        self._ours = list(map(self._header.index, _HEADER))
        """The places of our columns, among any that the user has added."""
        names = Counter[str]()
        self._rows = {_key(row[self._ours[0]], names): row for row in earlier}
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
        key = _key(row[0], self._names)
        has_row = key in self._rows
        cells = self._rows.setdefault(key, [""] * len(self._header))
        if has_earlier_result and has_row:
            if not (is_still_sound and cells[self._ours[-1]] == OK):
                cells[self._ours[-1]] = row[-1]
        else:
            for place, cell in zip(self._ours, row, strict=True):
                cells[place] = cell
        self._save_draft()

    def _save_draft(self) -> None:
        if (start := time.monotonic()) < self._due:
            return
        try:
            write_table(self._path, self._header, self._rows.values(), is_draft=True)
        except ValueError:
            self._due = time.monotonic() + _WORK_PER_FAILURE * (time.monotonic() - start)

    def close(self) -> None:
        """Write the last state. If the file is still open elsewhere, it gets another name."""
        try:
            write_table(self._path, self._header, self._rows.values())
        except ValueError as error:
            warn("summary_not_written", notice_of(error).finding)


def _key(file: Cell, seen: Counter[str]) -> tuple[str, int]:
    """Know a row by its file's name and by how many had that name before, as results are named.

    The folder is left out, since another run may spell it otherwise.
    """
    name = PureWindowsPath(str(file)).name.lstrip("'")  # Such a path may have either slash.
    seen[name] += 1
    return name, seen[name]


def _read(path: Path) -> tuple[list[str], list[list[Cell]]]:
    """Read the header and the rows of an earlier summary, which a spreadsheet may have saved again.

    If any of it cannot be read, the file is first copied, so that nothing in it is lost.
    """
    text, header, rows = "", _HEADER, list[list[str]]()
    with suppress(OSError, csv.Error):
        text = path.read_text("utf-8-sig", errors="replace")
        tables = (list(csv.reader(io.StringIO(text), delimiter=each)) for each in ",;\t")
        header, *rows = next((t for t in tables if t and {*_HEADER} <= {*t[0]}), [_HEADER])
    if text.strip() and (header is _HEADER or "\ufffd" in text):
        shutil.copyfile(path, copy := free_name(path))
        finding = f"{path} could not be read whole, as it was saved. It is kept as {copy.name}."
        warn("summary_unread", finding, "Save it as CSV in UTF-8, with all its columns.")
    width = max(map(len, [header, *rows]))
    header, *rows = ([*row, *[""] * (width - len(row))] for row in [header, *rows] if row)
    return header, [list(map(_cell, header, row)) for row in rows]


def _cell(column: str, text: str) -> Cell:
    """Turn a cell's text back into a number if it is one, with a decimal point or a comma."""
    if column in ("file", "weight") or not _NUMBER.fullmatch(text):
        return text
    return int(text) if text.lstrip("-").isdecimal() else float(text.replace(",", "."))

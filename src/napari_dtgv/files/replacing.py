"""Put a finished file in its place, so that no file is lost or left half written."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from napari_dtgv.core.notices import Refusal, Remedy
from napari_dtgv.files.in_use import check_unread, patiently

CHECKPOINT = "checkpoint"


def hidden(path: Path, ending: str) -> Path:
    """Return the name of a file that belongs to the making of `path`."""
    return path.with_name(f".{path.name[-200:]}.{ending}")


def check_absent(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise Refusal("output_exists", f"{path} exists.", Remedy.OVERWRITE)


@contextmanager
def written_whole(
    path: Path, resumed: bool = False, overwrite: bool = True, is_draft: bool = False
) -> Iterator[Path]:
    """Yield a hidden name to write under. Only a file that is complete gets the name `path`.

    What is incomplete is removed, unless a checkpoint says how far it has come. What is complete
    but cannot take its name is kept under another, unless it `is_draft` of what is written again.
    """
    partial, checkpoint = hidden(path, "partial"), hidden(path, CHECKPOINT)
    check_absent(path, overwrite)  # Another job may have finished it since it was last checked.
    check_unread(partial)  # Or it may be writing it now.
    try:
        if not resumed:  # A run that was killed may have left them.
            _remove(checkpoint)
            _remove(partial)
        yield partial
    except BaseException as error:
        if not checkpoint.exists():
            _tidy(partial)
        if isinstance(error, OSError):
            raise _failure(path, error) from error
        raise
    try:
        check_absent(path, overwrite)
        _replace(partial, path)
    except (OSError, Refusal) as error:
        failure = _failure(path, error)
        if is_draft:
            _tidy(partial)
            raise failure from error
        finding = f"{failure.notice.finding} The finished file is kept as {_kept(partial, path)}."
        raise Refusal(failure.kind, finding) from error
    finally:
        _tidy(checkpoint)


def _failure(path: Path, error: OSError | Refusal) -> Refusal:
    if isinstance(error, Refusal):
        return error
    return Refusal("cannot_write", f"Cannot write {path}: {str(error.strerror or error).lower()}.")


def _replace(partial: Path, path: Path) -> None:
    """Rename `partial` to `path`. If that fails, whatever was at `path` is still there."""
    check_unread(path)
    old = hidden(path, "old")
    is_moved_aside = path.is_dir() or (partial.is_dir() and path.exists())
    if is_moved_aside:  # Only a file can replace a file in one step.
        _remove(old)
        patiently(lambda: path.rename(old))
    try:
        patiently(lambda: partial.replace(path))
    except BaseException:
        if is_moved_aside:
            patiently(lambda: old.rename(path))
        raise
    _tidy(old)


def free_name(path: Path) -> Path:
    """Return a name beside `path` that no file has, under which one can be kept."""
    names = (path.with_name(f"kept{number or ''}_{path.name[-200:]}") for number in count())
    return next(each for each in names if not each.exists())


def _kept(partial: Path, path: Path) -> Path:
    """Give a finished file a free name beside `path`, and return the name that it then has."""
    free = free_name(path)
    with suppress(OSError):
        return partial.rename(free)
    try:  # A program that holds a file open still lets it be read.
        (shutil.copytree if partial.is_dir() else shutil.copyfile)(partial, free)
    except OSError:
        _tidy(free)
        return partial
    _tidy(partial)
    return free


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        patiently(lambda: shutil.rmtree(path))
    else:
        patiently(lambda: path.unlink(missing_ok=True))


def _tidy(path: Path) -> None:
    """Remove a file that is no longer needed. One that cannot be removed does no harm."""
    with suppress(OSError):
        _remove(path)

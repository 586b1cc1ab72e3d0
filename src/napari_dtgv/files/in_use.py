"""Which files are being read, by a job or by a layer, so that no save replaces them.

This process knows its own readers. Those of other processes are told by a shared lock, where the
system and the file system have one. Windows has no need of it: it renames no file that is open.
"""

import os
import sys
import time
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.ome_zarr import is_zarr

_T = TypeVar("_T")
# The seconds to wait before each further try, 3 in all. A virus scanner or a search indexer opens
# each new file, and lets go of it within about a second.
_PAUSES = 0.05, 0.15, 0.3, 0.5, 1, 1
_MOST_LOCKS = 64  # Each takes a file descriptor, and a set may have thousands of files.
_jobs: list[list[Path]] = []
_locks: "weakref.WeakSet[Locks]" = weakref.WeakSet()


class Locks:
    """Shared locks on files. They last until they are released, or until nothing refers to them."""

    def __init__(self, paths: Iterable[Path]) -> None:
        # A zarr that holds the image is a whole, which would take the image with it.
        own = list(paths)[:_MOST_LOCKS]
        self.paths = [each for path in own for each in (path, *filter(is_zarr, path.parents))]
        handles = list[int]()
        self.release = weakref.finalize(self, lambda: list(map(os.close, handles)))
        for path in self.paths:
            with suppress(OSError):
                handles.append(os.open(_lockable(path), os.O_RDONLY))
                _lock(handles[-1], "LOCK_SH")
        _locks.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a copy of these locks, as in a copy of a layer, take locks of its own."""
        return Locks, (self.paths,)


def _lockable(path: Path) -> Path:
    """Return what stands for a path in a lock. Windows opens no folder, but a file in a zarr."""
    if sys.platform == "win32" and path.is_dir():
        return next(filter(Path.is_file, sorted(path.iterdir())), path)
    return path


def patiently(action: Callable[[], _T]) -> _T:
    """Do something to a file, and try again for a while if another program holds it open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


@contextmanager
def reading(paths: Iterable[Path]) -> Iterator[None]:
    """Protect these files from being replaced while the block runs."""
    real = [each.resolve() for each in paths]
    locks = Locks(real)
    _jobs.append(real)
    try:
        yield
    finally:
        _jobs.remove(real)
        locks.release()


def check_unread(path: Path) -> None:
    """Refuse to replace a file that is being read, or a part or the whole of a folder that is."""
    if path.exists() and (who := _reader_of(path.resolve())):
        raise Refusal(
            "cannot_write",
            f"{path} cannot be replaced, since {who} reads from it: choose another name.",
        )


def _reader_of(real: Path) -> str | None:
    readers = [("a running job", path) for job in list(_jobs) for path in job]
    if "napari.viewer" in sys.modules:  # A script in napari's console saves too.
        from napari_dtgv.viewer.in_use import read_by_layers  # The contracts allow this one import.

        readers += read_by_layers()
    for who, read in readers:
        if overlap(real, read):
            return who
    ours = {path for each in list(_locks) if each.release.alive for path in each.paths}
    others = (each for each in (real, *filter(is_zarr, real.parents)) if each not in ours)
    return "another program" if any(_is_locked(x) or _is_held_open(x) for x in others) else None


def overlap(first: Path, second: Path) -> bool:
    """Tell whether two resolved paths are one, or one holds the other."""
    if first.is_relative_to(second) or second.is_relative_to(first):
        return True
    return first.exists() and second.exists() and identity(first) == identity(second)


def identity(path: Path) -> tuple[int, int] | Path:
    """Return what is equal for all the names of one file, such as its hard links.

    Some network drives and memory cards number no files. There only the path tells them apart.
    """
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _is_held_open(path: Path) -> bool:
    """Ask Windows whether a file is open, by renaming it to the name that it has."""
    try:
        for each in {path, _lockable(path)}:
            patiently(partial(each.replace, each))
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _is_locked(path: Path) -> bool:
    with suppress(OSError):
        handle = os.open(path, os.O_RDONLY | getattr(os, "O_NONBLOCK", 0))
        try:
            _lock(handle, "LOCK_EX")
        except BlockingIOError:
            return True
        finally:
            os.close(handle)
    return False


def _lock(handle: int, kind: str) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(handle, getattr(fcntl, kind) | fcntl.LOCK_NB)


def paths_behind(array: Any) -> set[Path]:
    """Return the files that a zarr, HDF5, mapped or dask array reads its values from."""
    if isinstance(array, np.ndarray):
        name = getattr(array, "filename", None)
        return {Path(name).resolve()} if name else paths_behind(array.base)
    if layers := getattr(getattr(array, "dask", None), "layers", None):
        # dask keeps each array that it was made from as a layer of one entry.
        single = (each for each in layers.values() if each.is_materialized() and len(each) == 1)
        values = (getattr(value, "value", value) for each in single for value in each.values())
        return set().union(*map(paths_behind, values))
    if (store := getattr(array, "store", None)) is not None:  # zarr's own, or one through fsspec.
        root = getattr(store, "root", None) or getattr(store, "path", None)
        return {Path(root, array.path).resolve()} if isinstance(root, str | Path) else set()
    name = getattr(getattr(array, "file", None), "filename", None) or getattr(array, "path", None)
    return {Path(name).resolve()} if isinstance(name, str | Path) else set()

"""Refuse a job that cannot fit, before it starts."""

import shutil
from pathlib import Path

import psutil


def check_memory(needed: float, way_out: str) -> None:
    free = min(psutil.virtual_memory().available, _container_limit())
    if needed > free:
        raise ValueError(
            f"This job needs {_amount(needed)} of memory, but {_amount(free)} is free: {way_out}."
        )


def check_disk(needed: float, folder: Path) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise ValueError(
            f"The result needs {_amount(needed)} of disk, but {_amount(free)} is free in {folder}."
        )


def _container_limit() -> float:
    """Linux kills a process at this limit, whatever the machine has free."""
    try:
        return float(Path("/sys/fs/cgroup/memory.max").read_text())
    except (OSError, ValueError):
        return float("inf")


def _amount(count: float) -> str:
    unit, scale = next(pair for pair in _UNITS if count >= pair[1] or pair[0] == "MB")
    return f"{count / scale:,.1f} {unit}"


_UNITS = ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)

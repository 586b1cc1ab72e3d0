"""What this process may use, and the refusal of a job that cannot fit, before it starts."""

import math
import os
import shutil
from collections.abc import Iterator
from pathlib import Path

import psutil

from napari_dtgv.core.notices import Refusal

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
# The limit, what is in use, and the prefix of the totals in memory.stat: of cgroup v2, then of v1.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def check_memory(needed: float, remedy: str) -> None:
    """Refuse work that needs more bytes than are free. `remedy` is a sentence on what to do."""
    free = free_memory()
    if needed > free:
        finding = f"This job needs {_amount(needed)} of memory, but {_amount(free)} is free."
        raise Refusal("too_little_memory", finding, remedy)


def check_disk(needed: float, folder: Path) -> None:
    if needed > (free := shutil.disk_usage(folder).free):
        raise Refusal(
            "too_little_disk",
            f"The result needs {_amount(needed)} of disk, but {_amount(free)} is free in {folder}.",
        )


def free_memory() -> float:
    """Return the bytes of memory that this process may still take.

    A container or SLURM kills a process at its limit, whatever else is free.
    """
    free = [psutil.virtual_memory().available]
    for folder in _cgroups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            if allowed := _number(_text(folder / limit)):
                words = _text(folder / "memory.stat").split()
                counts = dict(zip(words[::2], words[1::2], strict=False))
                # Cached files count as in use, but give way.
                cached = sum(_number(counts.get(f"{prefix}{n}active_file")) for n in ("", "in"))
                free.append(allowed - max(_number(_text(folder / usage)) - cached, 0))
    cpus = _slurm("CPUS_ON_NODE") or _slurm("CPUS_PER_TASK") or 1
    if mebibytes := _slurm("MEM_PER_NODE") or _slurm("MEM_PER_CPU") * cpus:
        free.append(mebibytes * 2**20 - psutil.Process().memory_info().rss)
    return max(min(free), 0)


def cores() -> int:
    """Count the cores that this process may run on, as far as its quota and its SLURM job allow."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limits = [own or 1, _slurm("CPUS_PER_TASK") or _slurm("CPUS_ON_NODE")]
    for folder in _cgroups("cpu"):
        v1 = (_text(folder / f"cpu.cfs_{name}_us") for name in ("quota", "period"))
        quota, period = map(_number, _text(folder / "cpu.max").split() or v1)
        limits.append(period and quota / period)
    return math.ceil(min(filter(None, limits)))


def _cgroups(controller: str) -> Iterator[Path]:
    """Return the folders of this process's control groups, and of all above them, which bind it
    too.
    """
    yield from (_CGROUPS, _CGROUPS / controller)
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            root, group = _CGROUPS / (controllers and controller), Path(name.lstrip("/"))
            yield from (root / each for each in (group, *group.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def _slurm(name: str) -> float:
    return _number(os.environ.get(f"SLURM_{name}"))


def _number(text: str | None) -> float:
    """Read a number from a limit's text. It is 0 where there is no limit, as "max" and −1 say."""
    return float(text) if text and text.strip().isdecimal() else 0


def _amount(count: float) -> str:
    unit, scale = next(pair for pair in _UNITS if count >= pair[1] or pair[0] == "MB")
    return f"{count / scale:,.1f} {unit}"


_UNITS = ("TB", 1e12), ("GB", 1e9), ("MB", 1e6)

"""How far the restoration of a stack or a large plane has come, kept beside its unfinished file."""

import json
import time
from collections import Counter
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_dtgv.files.write import Target, written_whole
from napari_dtgv.pipeline.stack import Reached
from napari_dtgv.solvers.stopping import Record
from napari_dtgv.tiling.tiles import Blender

_FORMAT_VERSION = 1
_THRIFT = 20  # The work between two savings takes at least so many times as long as one.


@dataclass
class Checkpoint:
    provenance: str
    """That of the result, with the settings that were chosen."""
    warnings: list[str]
    """Those that the choice gave."""
    reached: Reached = field(default_factory=Reached)
    checksum: int = 0
    """Of the finished tiles as they were written."""
    clipped: int = 0
    _due: float = field(default=0, init=False)

    def save(self, path: Path, reached: Reached, target: Target) -> None:
        """Unless it was saved a moment ago."""
        if (start := time.monotonic()) < self._due:
            return
        about = {
            "format_version": _FORMAT_VERSION,
            "job": [self.provenance, self.warnings, target.checksum, target.clipped],
            "reached": [reached.tiles, reached.flaws, reached.warnings, reached.converged],
            "history": list(map(astuple, reached.history)),
        }
        text = json.dumps(about, default=np.generic.item).encode()
        arrays: dict[str, Any] = reached.blender.strips | {"about": np.frombuffer(text, np.uint8)}
        with written_whole(path) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)
        self._due = time.monotonic() + _THRIFT * (time.monotonic() - start)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path, allow_pickle=False) as stored:
            strips = dict(stored)
        about = json.loads(strips.pop("about").tobytes())
        if about["format_version"] != _FORMAT_VERSION:
            raise ValueError("its checkpoint is of a later format")
        provenance, warnings, checksum, clipped = about["job"]
        tiles, flaws, later, converged = about["reached"]
        history = [Record(*each) for each in about["history"]]
        reached = Reached(tiles, Blender(strips), history, Counter(flaws), later, converged)
        return cls(provenance, warnings, reached, checksum, clipped)

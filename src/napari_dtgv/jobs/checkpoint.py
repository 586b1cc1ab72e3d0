"""How far the restoration of a stack or a large plane has come, kept beside its unfinished file."""

import json
import time
from collections import Counter
from contextlib import suppress
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np

from napari_dtgv.core.notices import Notice, Refusal
from napari_dtgv.files.provenance import stored_warnings, warnings_from
from napari_dtgv.files.replacing import written_whole
from napari_dtgv.files.write import Target
from napari_dtgv.run.stack import FinishedTiles
from napari_dtgv.run.tiling.blending import Blender
from napari_dtgv.solvers.stopping import Record

_FORMAT_VERSION = 2
# The work between two savings takes at least this many times as long as one saving, so that
# checkpoints cost at most 5% of the time.
_WORK_PER_SAVING = 20


@dataclass
class Checkpoint:
    provenance: str
    """The provenance of the result, with the settings that were chosen."""
    warnings: tuple[Notice, ...]
    """The warnings that were given before the first tile."""
    finished: FinishedTiles = field(default_factory=FinishedTiles)
    checksum: int = 0
    """The checksum of the finished tiles as they were written."""
    clipped: int = 0
    _due: float = field(default=0, init=False)

    def save(self, path: Path, target: Target) -> None:
        """Write the checkpoint, unless it was written a moment ago."""
        start, finished = time.monotonic(), self.finished
        if start < self._due:
            return
        earlier, later = stored_warnings(self.warnings), stored_warnings(finished.warnings)
        about = {
            "format_version": _FORMAT_VERSION,
            "job": [self.provenance, earlier, target.checksum, target.clipped],
            "reached": [finished.count, finished.flaws, later, finished.converged],
            "history": list(map(astuple, finished.history)),
        }
        text = json.dumps(about, default=np.generic.item).encode()
        arrays: dict[str, Any] = finished.blender.strips | {"about": np.frombuffer(text, np.uint8)}
        with (
            suppress(ValueError),  # The work goes on, and the checkpoint before still holds.
            written_whole(path, is_draft=True) as partial,
            partial.open("wb") as file,
        ):
            np.savez(file, **arrays)
        self._due = time.monotonic() + _WORK_PER_SAVING * (time.monotonic() - start)

    @classmethod
    def load(cls, path: Path) -> Self:
        with np.load(path, allow_pickle=False) as stored:
            strips = dict(stored)
        about = json.loads(strips.pop("about").tobytes())
        if about["format_version"] > _FORMAT_VERSION:
            raise Refusal("cannot_resume", "its checkpoint is of a later format")
        provenance, earlier, checksum, clipped = about["job"]
        count, flaws, later, converged = about["reached"]
        if about["format_version"] == 1:  # It had plain sentences, and one count for all channels.
            flaws = [flaws]
            earlier, later = (
                [{"kind": "other", "finding": text} for text in each] for each in (earlier, later)
            )
        history = [Record(*each) for each in about["history"]]
        counts = [Counter[str](each) for each in flaws]
        finished = FinishedTiles(
            count, Blender(strips), history, counts, list(warnings_from(later)), converged
        )
        return cls(provenance, warnings_from(earlier), finished, checksum, clipped)

"""Fit a job into the free memory by its tiles, or refuse it before it starts."""

import math
from collections.abc import Sequence

from napari_dtgv.choose.request import Request
from napari_dtgv.core.limits import check_memory, free_memory
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.stack import Stack
from napari_dtgv.models.method import SMALLEST_TILE
from napari_dtgv.plan.footprint import Footprint
from napari_dtgv.run import series
from napari_dtgv.run.outputs import Outputs
from napari_dtgv.run.tiling.tiles import default_tile, tile_cost, tiles
from napari_dtgv.run.tiling.workers import local_workers

_TILE_SHARE = 0.6  # A tile takes at most this share of the free memory. The rest is for the result.
_BYTES_PER_VALUE = 4  # Results are float32.


def tile_for(
    image: Stack, channels: Sequence[Footprint], asked: int | None, is_replay: bool
) -> int | None:
    """Return the side of the tiles, or None for no tiles.

    In a replay of stored settings, `asked` is their tiling. That is kept if it fits at all, since
    other tiles give slightly other pixels.
    """
    free = free_memory()
    comfortable = default_tile(image, channels, _TILE_SHARE * free)
    if not is_replay:
        return asked or comfortable
    stored = asked or default_tile(image, channels, math.inf)
    needed = tile_cost(image, channels, stored).bytes
    if needed <= free or needed <= tile_cost(image, channels, comfortable).bytes:
        return stored
    before = f"in tiles of {stored}" if stored else "in one piece"
    warn(
        "other_tiling",
        f"These settings restore this image {before}, for which there is too little memory here. "
        f"It is restored in tiles of {comfortable} instead, so single pixels may differ by a few "
        "percent.",
        "Use a machine with more memory for the same pixels.",
    )
    return comfortable


def check_room(request: Request, outputs: Outputs) -> None:
    """Refuse a job that cannot fit into the free memory, and say what would make it fit."""
    image, channels, tile = request.image, request.channels, request.tile
    pieces = image.count * len(tiles(image, channels, tile))
    per_piece = tile_cost(image, channels, tile).bytes
    if series.is_series(request.layout, image):
        frames = series.BYTES_PER_PIXEL * image.channels * math.prod(image.sides)
        check_memory(frames + per_piece, "Restore frame by frame, or a smaller part of each frame.")

    arrays_held = 0 if pieces == 1 else (outputs.out is None) + (outputs.residual is True)
    held = _BYTES_PER_VALUE * math.prod(image.shape) * arrays_held
    remedy: str = Remedy.WRITE_TO_DISK if held > per_piece else Remedy.SMALLER_TILE
    if held <= per_piece and tile_cost(image, channels, SMALLEST_TILE).bytes > free_memory():
        remedy = "Even the smallest tile does not fit: close other programs, or crop the image."
    check_memory(held + local_workers(per_piece, pieces, outputs.threads) * per_piece, remedy)

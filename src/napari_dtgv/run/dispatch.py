"""Send a plan to the kind of run that suits its image: whole, in pieces, or as a series."""

from collections.abc import Generator

from napari_dtgv.core.progress import Progress
from napari_dtgv.core.stack import Stack
from napari_dtgv.plan import Plan
from napari_dtgv.run.outputs import Outputs
from napari_dtgv.run.series import SeriesRun, is_series
from napari_dtgv.run.stack import FinishedTiles, StackRun
from napari_dtgv.run.tiling.tiles import tiles
from napari_dtgv.run.whole import run_whole


def run(
    plan: Plan, image: Stack, outputs: Outputs, finished: FinishedTiles | None = None
) -> Generator[Progress]:
    """Restore the image. Whenever there is more of it to show, the progress is a `Stepped`.

    A run in pieces goes on from the `finished` tiles, and adds each new tile to them.
    """
    if runs_in_one_piece(plan, image, outputs):
        return run_whole(plan, plan.prepared(image), outputs)
    return in_pieces(plan, image, outputs).steps(finished or FinishedTiles())


def runs_in_one_piece(plan: Plan, image: Stack, outputs: Outputs) -> bool:
    """Tell whether each step of the run is an iteration, and not a plane or a tile."""
    pieces = image.count * len(tiles(image, plan.channels, plan.tile))
    return pieces == 1 and outputs.scheduler is None


def in_pieces(plan: Plan, image: Stack, outputs: Outputs) -> StackRun:
    kind = SeriesRun if is_series(plan.layout, image) else StackRun
    return kind(plan, plan.prepared(image), outputs)

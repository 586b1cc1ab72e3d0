"""Run a plan on a time series: frame by frame, and then through the filter across time."""

from collections import deque
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Progress, next_result
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.engine.finishing import instrument_of, residual_of
from napari_dtgv.finish.series import REACH, Frame, Frames, across_time
from napari_dtgv.plan import Layout
from napari_dtgv.running.stack import FinishedTiles, RestoredTile, StackRun, Tiles
from napari_dtgv.tiling.blending import Blender
from napari_dtgv.tiling.tiles import Tile

BYTES_PER_PIXEL = 1300
"""The memory for all the frames that are held at once, for each pixel of one frame."""


def is_series(layout: Layout, image: Stack) -> bool:
    """Tell whether the image has frames that draw on one another."""
    return layout.time_axis is not None and image.shape[layout.time_axis] > 1


class SeriesRun(StackRun):
    """A run whose frames come out a few behind those that are being restored."""

    @property
    def _time_axis(self) -> int:
        return self._plan.layout.time_axis or 0

    def _places(self) -> Iterator[tuple[Index, Tile]]:
        """Yield each tile with its plane, such that the frames of one series follow one another."""
        at = self._image.leading_axes.index(self._time_axis)
        indices = sorted(self._image.indices(), key=lambda index: index[:at] + index[at + 1 :])
        return product(indices, self._tiles)

    def _completed(self, finished: FinishedTiles) -> Tiles:
        per_frame, length = len(self._tiles), self._image.shape[self._time_axis]
        # A run that is taken up again goes back as far as its next frame can feel.
        series, time = divmod(finished.count // per_frame, length)
        start = max(time // REACH - 1, 0) * REACH
        skipped = (series * length + start) * per_frame
        later_series = self._image.count // length - series - 1
        tiles = self._filtered(skipped, [length - start, *[length] * later_series])
        for _ in range(finished.count - skipped):
            yield from next_result(tiles)
        yield from tiles

    def _filtered(self, skipped: int, lengths: list[int]) -> Tiles:
        """Filter one series after another. `lengths` holds the number of frames in each."""
        waiting, channels = deque[list[RestoredTile]](), self._plan.channels
        frames = self._frames(skipped, waiting)
        instruments = [instrument_of(each, self._image.sides) for each in channels]
        strengths = [each.strength for each in channels]
        for length in lengths:
            filtered = across_time(frames, length, instruments, strengths)
            while frame := (yield from next_result(filtered)):
                layers = [frame.image]
                if self._outputs.has_residual:
                    layers.append(self._residual(frame))
                for place, tile in zip(self._tiles, waiting.popleft(), strict=True):
                    yield tile._replace(planes=np.stack([x[:, *place.slices] for x in layers]))

    def _residual(self, frame: Frame) -> Array:
        channels = map(residual_of, frame.observed, frame.predicted, self._plan.channels)
        residual = np.stack(list(channels))
        return np.where(
            np.isnan(residual), 0 * frame.image, residual
        )  # Only missing pixels are NaN.

    def _frames(self, skipped: int, waiting: deque[list[RestoredTile]]) -> Frames:
        """Restore each frame by itself. What its tiles have to report is put in `waiting`."""
        image, tiles = self._image, self._blended(skipped, Blender(), ["predicted"])
        indices = (index for index, _ in islice(self._places(), skipped, None, len(self._tiles)))
        reports: list[RestoredTile] = []
        for tile in tiles:
            if isinstance(tile, Progress):
                yield tile
                continue
            if not reports:
                layers = np.empty((2, image.channels, *image.sides), np.float32)
            layers[:, :, *self._tiles[len(reports)].slices] = tile.planes
            reports.append(tile._replace(planes=np.empty(0)))
            if len(reports) == len(self._tiles):
                waiting.append(reports)
                reports = []
                yield Frame(image.read(next(indices)), *layers)

"""A time series: frame by frame, and then through the filter across time."""

from collections import deque
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from napari_dtgv.core.stack import Index
from napari_dtgv.engine.finishing import finisher, residual_of
from napari_dtgv.finish.series import REACH, Frame, across_time
from napari_dtgv.pipeline.stack import Done, StackRestoration
from napari_dtgv.tiling.tiles import Blender, Tile

BYTES_A_PIXEL = 1300
"""Of one frame, for all the frames that are held at once."""


class SeriesRestoration(StackRestoration):
    """Frames come out a few behind those that are being restored."""

    def _places(self) -> Iterator[tuple[Index, Tile]]:
        """Time runs fastest."""
        at = self._image.leading_axes.index(self._request.settings.time_axis or 0)
        indices = sorted(self._image.indices(), key=lambda index: index[:at] + index[at + 1 :])
        return product(indices, self._tiles)

    def _completed(self) -> Iterator[Done]:
        image, count, reached = self._image, len(self._tiles), self.reached.tiles
        length = image.shape[self._request.settings.time_axis or 0]
        # A run that is taken up again goes back as far as its next frame can feel.
        series, time = divmod(reached // count, length)
        start = max(time // REACH - 1, 0) * REACH
        skipped = (series * length + start) * count
        lengths = [length - start, *[length] * (image.count // length - series - 1)]
        yield from islice(self._filtered(skipped, lengths), reached - skipped, None)

    def _filtered(self, skipped: int, lengths: list[int]) -> Iterator[Done]:
        waiting = deque[list[Done]]()
        frames = self._frames(skipped, waiting)
        filters = [finisher(each, self._image.sides) for each in self._chosen]
        strengths = [each.strength for each in self._chosen]
        for length in lengths:
            for frame in across_time(islice(frames, length), length, filters, strengths):
                layers = [frame.image]
                if self._request.residual is not False:
                    left = np.stack(
                        [*map(residual_of, frame.observed, frame.predicted, self._chosen)]
                    )
                    layers.append(np.where(np.isnan(left), 0 * frame.image, left))
                for tile, done in zip(self._tiles, waiting.popleft(), strict=True):
                    yield done._replace(planes=np.stack([x[:, *tile.slices] for x in layers]))

    def _frames(self, skipped: int, waiting: deque[list[Done]]) -> Iterator[Frame]:
        """Each restored by itself. What its tiles have to report is put in `waiting`."""
        image, cells = self._image, self._blended(skipped, Blender(), ["predicted"])
        for index, _ in islice(self._places(), skipped, None, len(self._tiles)):
            layers = np.empty((2, image.channels, *image.sides), np.float32)
            waiting.append([])
            for tile, done in zip(self._tiles, cells, strict=False):
                layers[:, :, *tile.slices] = done.planes
                waiting[-1].append(done._replace(planes=np.empty(0)))
            yield Frame(image.read(index), *layers)

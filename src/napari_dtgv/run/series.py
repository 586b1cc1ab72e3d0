"""Run a plan on a time series: frame by frame, and then through the filter across time."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, product

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.core.progress import Progress, Work, next_result
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.core.statistics import root_mean_square
from napari_dtgv.finish.series import REACH, Frame, Frames, across_time, with_places
from napari_dtgv.finish.time_course import FRAMES_EITHER_SIDE, with_time_course
from napari_dtgv.plan import Layout, Plan
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.run.engine.finishing import instrument_of, residual_of
from napari_dtgv.run.outputs import Outputs
from napari_dtgv.run.stack import FinishedTiles, RestoredTile, StackRun, Tiles
from napari_dtgv.run.tiling.blending import Blender
from napari_dtgv.run.tiling.tiles import Tile

BYTES_PER_PIXEL = 1300
"""The memory for all the frames that are held at once, for each pixel of one frame."""


def is_series(layout: Layout, image: Stack) -> bool:
    """Tell whether the image has frames that draw on one another."""
    return layout.time_axis is not None and image.shape[layout.time_axis] > 1


def _of_single_frames(plan: ChannelPlan) -> ChannelPlan:
    """Return the plan for the frames before the filter.

    They keep the light that a cut PSF gives them. They start at the data, as the stored results of
    every series of volumes did.
    """
    forward = replace(plan.forward, light_kept=None)
    return plan.with_data_term(forward=forward, starts_below_offset=False)


class SeriesRun(StackRun):
    """A run whose frames come out a few behind those that are being restored."""

    def __init__(self, plan: Plan, image: Stack, outputs: Outputs) -> None:
        # The filter needs frames that its PSF blurs into the data, so lost light comes back last.
        self._data_terms = [each.data_term for each in plan.channels]
        channels = map(_of_single_frames, plan.channels)
        super().__init__(replace(plan, channels=tuple(channels)), image, outputs)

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
        start = max((time - 2 * FRAMES_EITHER_SIDE) // REACH - 1, 0) * REACH
        if any(self._image.blank_planes(index).any() for index in self._image.indices()):
            start = 0  # Blank frames are skipped, so the windows lie elsewhere.
        skipped = (series * length + start) * per_frame
        later_series = self._image.count // length - series - 1
        tiles = self._filtered(skipped, [length - start, *[length] * later_series])
        for _ in range(finished.count - skipped):
            yield from next_result(tiles)
        yield from tiles

    def _filtered(self, skipped: int, lengths: list[int]) -> Tiles:
        """Filter one series after another. `lengths` holds the number of frames in each."""
        waiting, indices = deque[list[RestoredTile]](), self._indices(skipped)
        frames = self._frames(skipped, waiting)
        for length in lengths:
            times = [next(indices) for _ in range(length)]
            filtered = self._across_time(frames, times)
            while frame := (yield from next_result(filtered)):
                residual = self._residual(frame)
                layers = [
                    self._with_all_light(frame.image),
                    *[residual] * self._outputs.has_residual,
                ]
                for place, tile in zip(self._tiles, waiting.popleft(), strict=True):
                    *earlier, last = tile.history
                    if last.misfit is not None:
                        last = replace(last, misfit=root_mean_square(residual[:, *place.slices]))
                    planes = np.stack([x[:, *place.slices] for x in layers])
                    yield tile._replace(planes=planes, history=[*earlier, last])

    def _indices(self, skipped: int) -> Iterator[Index]:
        return (index for index, _ in islice(self._places(), skipped, None, len(self._tiles)))

    def _across_time(self, frames: Frames, times: list[Index]) -> Frames:
        """Filter the frames of one series. Each channel skips those in which it is blank."""
        is_blank = np.array([self._image.blank_planes(index).all(axis=1) for index in times])
        unread: list[deque[Frame]] = [deque() for _ in self._plan.channels]
        blank: list[deque[Frame]] = [deque() for _ in self._plan.channels]
        blank_at = iter(is_blank)

        def next_in(queue: deque[Frame]) -> Work[Frame]:
            while not queue and (frame := (yield from next_result(frames))):
                for c, skips in enumerate(next(blank_at)):
                    (blank if skips else unread)[c].append(frame.channel(slice(c, c + 1)))
            return queue.popleft()

        def of_channel(c: int) -> Frames:
            for _ in range(np.count_nonzero(~is_blank[:, c])):
                yield (yield from next_in(unread[c]))

        filtered = [
            self._of_one_channel(of_channel(c), int(np.count_nonzero(~is_blank[:, c])), plan)
            for c, plan in enumerate(self._plan.channels)
        ]
        for skipping in is_blank:
            channels = []
            for c, skips in enumerate(skipping):
                channels.append(
                    (yield from next_in(blank[c]) if skips else next_result(filtered[c]))
                )
            yield Frame(*map(np.concatenate, zip(*filter(None, channels), strict=True)))

    def _of_one_channel(self, frames: Frames, length: int, plan: ChannelPlan) -> Frames:
        if length < 2:
            return frames
        instrument = instrument_of(plan, self._image.sides)
        if plan.revisions.time_filter >= 3:
            frames = with_places(frames, length)
        filtered = across_time(frames, length, [instrument], [plan.strength])
        if plan.revisions.time_filter >= 2:
            return with_time_course(filtered, length, instrument)
        return filtered

    def _residual(self, frame: Frame) -> Array:
        channels = map(residual_of, frame.observed, frame.predicted, self._plan.channels)
        residual = np.stack(list(channels))
        return np.where(
            np.isnan(residual), 0 * frame.image, residual
        )  # Only missing pixels are NaN.

    def _frames(self, skipped: int, waiting: deque[list[RestoredTile]]) -> Frames:
        """Restore each frame by itself. What its tiles have to report is put in `waiting`."""
        image, tiles = self._image, self._blended(skipped, Blender(), ["predicted"])
        indices = self._indices(skipped)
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
                yield Frame(
                    image.read(next(indices)), layers[0], layers[1], np.zeros((image.channels, 2))
                )

    def _with_all_light(self, image: Array) -> Array:
        channels = zip(self._data_terms, image, strict=True)
        return np.stack([term.with_all_light(each) for term, each in channels])

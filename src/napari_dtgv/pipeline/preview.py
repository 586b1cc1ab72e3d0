"""A box of one plane, restored nearly as it will be in the whole."""

from collections.abc import Generator

from napari_dtgv.core.checks import Array
from napari_dtgv.core.limits import check_memory
from napari_dtgv.core.stack import Index, Stack
from napari_dtgv.engine.channel import bytes_a_pixel, widest_reach
from napari_dtgv.engine.run import iterations, screen_parts
from napari_dtgv.engine.whole_plane import WholePlane, parts_of
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline.arguments import overridden
from napari_dtgv.settings import Settings
from napari_dtgv.tiling.shared import cut_open, for_tile, measure_parts
from napari_dtgv.tiling.tiles import Span, Tile
from napari_dtgv.tuning.policy import for_plane

_MARGIN = 12  # Past the PSF's reach. Tiles have more, since they must leave no seam.
# On the default tolerance, in a box of so many pixels or more. A smaller one has time for more
# iterations, and needs them, since its borders are the last to settle.
_SLACK, _LARGE = 8, 256**2
_WHOLE_FROM = 0.75  # A window with this share of its plane saves too little to be worth its cuts.


class Preview:
    """Of one image under settings that leave nothing to choose."""

    def __init__(self, image: Stack, settings: Settings) -> None:
        self._image, self._settings = image, settings
        self._wholes: dict[Index, list[WholePlane | None]] = {}

    def restored(
        self, index: Index, rows: range, columns: range, strength: float | None = None
    ) -> Generator[None, None, Array]:
        """Return (channels, rows, columns). It yields wherever it can be cancelled."""
        image, settings = self._image, overridden(self._settings, {"strength": strength})
        number = image.number(index)
        channels = [for_plane(each, number) for each in settings.channels or [settings]]
        margin = _MARGIN + widest_reach(channels)
        wraps = channels[0].boundary == "periodic"
        down, across = _widened(rows, margin), _widened(columns, margin)
        if not wraps:
            down, across = _within(down, image.rows), _within(across, image.columns)
        haste = min(len(rows) * len(columns) / _LARGE, 1)
        channels = [_looser(each, _SLACK * haste) for each in channels]
        if len(down) * len(across) >= _WHOLE_FROM * image.rows * image.columns:
            down, across = range(image.rows), range(image.columns)
            parts = parts_of(channels)
        else:
            if index not in self._wholes:
                self._wholes[index] = measure_parts(image, index, channels)
            parts = cut_open(channels, self._wholes[index])
        needed = len(down) * len(across) * sum(map(bytes_a_pixel, channels))
        check_memory(needed, "make the box smaller")
        tile = Tile(Span(rows, rows, down), Span(columns, columns, across))
        parts = [for_tile(each, image, index, tile)._replace(hurried=haste > 0.5) for each in parts]
        data = screen_parts(tile.read(image, index), parts)
        for last in iterations(data, parts, residual=False):  # noqa: B007
            yield
        return tile.cell(last.image())


def _widened(part: range, margin: int) -> range:
    return range(part.start - margin, part.stop + margin)


def _within(part: range, length: int) -> range:
    return range(max(part.start, 0), min(part.stop, length))


def _looser(settings: Settings, slack: float) -> Settings:
    if (model := MODELS[settings.model]).ends_early:
        return settings
    loose = slack * model.stopping(settings.solver)["tolerance"]
    return settings.replace(tolerance=max(settings.tolerance or 0, loose))

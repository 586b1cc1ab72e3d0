"""A source beside its result, with a scale bar and the values that each spans, as a PNG."""

import math
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import QRect, Qt
from qtpy.QtGui import QColor, QFont, QImage, QPainter

from napari_dtgv.core.checks import Array, as_numbers, size
from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.replacing import written_whole
from napari_dtgv.files.write import check_output
from napari_dtgv.reports import report
from napari_dtgv.viewer.placing import SHOWN_QUANTILES, fitting_limits
from napari_dtgv.viewer.restore.pair import Look, Pair

_LEAST_WIDTH, _MOST_PIXELS = 600, 6000**2
_UNITS = (1e6, "mm"), (1e3, "µm"), (1, "nm")


def scaling_in_words(apart: bool) -> str:
    """Say how `export_figure` scales its two panels."""
    low, high = (f"{100 * each:g}" for each in SHOWN_QUANTILES)
    own = f"Each panel is scaled between its own percentiles {low} and {high}."
    return own if apart else "Both panels have the same contrast."


def export_figure(pair: Pair, path: Path, methods: str, apart: bool) -> Generator[None, None, Path]:
    """Write the figure. The panels share the result's contrast, unless they are scaled `apart`.

    No pixel is blended with another: a small image is enlarged by a whole factor.
    """
    rows, columns = pair.after[0].shape[:2]
    if rows * columns > _MOST_PIXELS:
        raise Refusal("bad_selection", f"{size((rows, columns))} pixels are too many for a figure.")
    check_output(path, [], overwrite=True)
    zoom, (tall, wide) = math.ceil(_LEAST_WIDTH / max(rows, columns)), pair.pixel_nm or (1, 1)
    width, height = zoom * columns, max(round(zoom * rows * tall / wide), 1)
    text = max(width // 25, 12)
    figure = QImage(2 * width + text // 2, height + 3 * text, QImage.Format.Format_RGB888)
    figure.fill(QColor("white"))
    panels, ranges = [], []
    for side in (pair.before, pair.after):
        yield
        planes, looks = [as_numbers(each, "image") for each in side], pair.looks
        if apart:
            pairs = zip(planes, looks, strict=True)
            looks = [own._replace(limits=fitting_limits(x) or own.limits) for x, own in pairs]
        panels.append(_coloured(planes, looks))
        spans = (" to ".join(report.figure(x, 3) for x in each.limits) for each in looks)
        ranges.append(f"Shown from {'; '.join(spans)}")
    painter, font = QPainter(figure), QFont()
    font.setPixelSize(text)
    painter.setFont(font)
    for left, title, rgb in zip((0, width + text // 2), ("Raw", "Restored"), panels, strict=True):
        panel = QImage(
            rgb.tobytes(), columns, rows, 3 * columns, QImage.Format.Format_RGB888
        ).copy()
        painter.drawImage(QRect(left, 0, width, height), panel)
        painter.drawText(QRect(left, height, width, 2 * text), Qt.AlignmentFlag.AlignVCenter, title)
    # The bar stands under the image, where it hides nothing and shows on any colours.
    length, words = scale_bar(columns, pair.pixel_nm and wide)
    bar = QRect(
        figure.width() - round(zoom * length),
        height + text * 5 // 6,
        round(zoom * length),
        text // 3,
    )
    painter.fillRect(bar, QColor("black"))
    beside = Qt.AlignmentFlag.AlignVCenter | Qt.AlignmentFlag.AlignRight
    painter.drawText(QRect(0, height, bar.left() - text // 2, 2 * text), beside, words)
    font.setPixelSize(text * 2 // 3)
    painter.setFont(font)
    for left, words in zip((0, width + text // 2), ranges, strict=True):
        below = QRect(left, height + text * 7 // 4, width, text)
        painter.drawText(below, Qt.AlignmentFlag.AlignVCenter, words)
    painter.end()
    figure.setText("Description", methods)
    with written_whole(path) as partial:
        if not figure.save(str(partial), "PNG"):
            raise Refusal("cannot_write", f"Cannot write {path}.")
    return path


def scale_bar(columns: int, pixel_nm: float | None) -> tuple[float, str]:
    """Choose a round length of up to a third of the width, and return it in pixels and in words."""
    most = columns * (pixel_nm or 1) / 3
    decade = 10 ** math.floor(math.log10(most))
    length = decade * max(n for n in (1, 2, 5) if n * decade <= most * 1.001)
    if not pixel_nm:
        return length, f"{length:g} pixels"
    factor, unit = next((each for each in _UNITS if each[0] <= length), _UNITS[-1])
    return length / pixel_nm, f"{length / factor:g} {unit}"


def _coloured(planes: Sequence[Any], looks: Sequence[Look]) -> Array:
    """Colour each channel as its layer is, and add the colours up in 8 bits."""
    total: Any = 0
    for plane, ((low, high), gamma, colormap) in zip(planes, looks, strict=True):
        shares = np.nan_to_num((plane - low) / (high - low)).clip(0, 1) ** gamma
        table = colormap.map(np.linspace(0, 1, 256))[:, :3].astype(np.float32)
        total = total + (
            shares if shares.ndim == 3 else table[np.rint(255 * shares).astype(np.uint8)]
        )
    return np.rint(255 * np.minimum(total, 1)).astype(np.uint8)

"""A source beside its result as a journal's figure, with a scale bar and each panel's contrast."""

import math
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_dtgv.core.checks import Array, as_numbers, size
from napari_dtgv.core.notices import Refusal
from napari_dtgv.files.replacing import written_whole
from napari_dtgv.files.write import check_output
from napari_dtgv.reports import report
from napari_dtgv.viewer.region import Box
from napari_dtgv.viewer.restore.pair import Look, Pair

FORMATS = {".pdf": "pdf", ".svg": "svg", ".png": "png", ".tif": "tiff", ".tiff": "tiff"}

_DOTS_PER_INCH = 300
_LEAST_WIDTH = 900  # In dots. Two such panels span the text of a page, and their labels are 8 pt.
_MOST_PIXELS = 6000**2
_INSET_SHARE = 0.4  # An inset takes at most this share of each side of its panel.
_MOST_IN_INSET = 0.3  # It shows at most this share of each side, and so is an enlargement.
_UNITS = (1e6, "mm"), (1e3, "µm"), (1, "nm")


class Layout(NamedTuple):
    """What a figure shows of a pair."""

    box: Box
    """The part of the plane that is on the screen."""
    has_inset: bool
    """Whether the whole plane is shown, with that part enlarged in a corner."""
    names: Sequence[str]
    """The names of the channels, if each is to have a row of its own above their sum."""
    raw_looks: Sequence[Look]

    def caption(self, pair: Pair) -> str:
        """Declare the region, the contrast and the gamma."""
        rows, columns = (f"{each.start} to {each.stop - 1}" for each in self.box)
        is_whole = tuple(map(len, self.box)) == pair.after[0].shape[:2]
        subject = "The inset" if self.has_inset else "The figure"
        region = f"{subject} shows the rows {rows} and the columns {columns}. " * (not is_whole)
        raw, restored = _spans(self.raw_looks), _spans(pair.looks)
        if raw == restored:
            return f"{region}Both panels are shown from {raw}."
        return f"{region}The raw image is shown from {raw}, and the restored one from {restored}."


def _spans(looks: Sequence[Look]) -> str:
    return "; ".join(
        " to ".join(report.figure(x, 4) for x in limits)
        + (", linearly" if gamma == 1 else f", with a gamma of {gamma:.3g}")
        for limits, gamma, _ in looks
    )


def export_figure(
    pair: Pair, layout: Layout, path: Path, methods: str
) -> Generator[None, None, Path]:
    """Write the figure. No pixel is blended: a small panel is enlarged by a whole factor."""
    from matplotlib import rc_context  # It is slow to load.
    from matplotlib.figure import Figure

    from napari_dtgv.measure.superplots import STYLE, shortened

    whole = Box(*map(range, pair.after[0].shape[:2]))
    shown = whole if layout.has_inset else layout.box
    rows, columns = map(len, shown)
    groups = [([n], f": {shortened(name)}") for n, name in enumerate(layout.names)]
    groups.append((list(range(len(pair.after))), ""))
    if rows * columns * len(groups) > _MOST_PIXELS:
        finding = f"{size((rows, columns))} pixels are too many for a figure: zoom in."
        raise Refusal("bad_selection", finding)
    if (
        layout.has_inset
        and max(np.divide([*map(len, layout.box)], (rows, columns))) > _MOST_IN_INSET
    ):
        raise Refusal("bad_selection", "An inset enlarges what the screen shows: zoom in further.")
    check_output(path, [], overwrite=True)
    sides = []
    for planes in (pair.before, pair.after):
        yield
        sides.append([as_numbers(each[shown.within(())], "image") for each in planes])
    zoom, (tall, wide) = math.ceil(_LEAST_WIDTH / max(rows, columns)), pair.pixel_nm or (1, 1)
    width, height = zoom * columns, max(round(zoom * rows * tall / wide), 1)
    text, pitch = max(width, height) // 28, max(width, _LEAST_WIDTH)
    dots = np.array(
        [2 * pitch + text // 2, len(groups) * (height + 2 * text) + text * len(pair.after)]
    )
    with rc_context(STYLE), written_whole(path) as partial:
        figure = Figure(((dots + 1e-6) / _DOTS_PER_INCH).tolist(), dpi=_DOTS_PER_INCH)
        page = figure.add_axes((0, 0, 1, 1), xlim=(0, dots[0]), ylim=(dots[1], 0))
        page.set_axis_off()
        font: dict[str, Any] = {"fontsize": text * 72 / _DOTS_PER_INCH, "va": "center"}
        titles = ("Raw", 0, layout.raw_looks), ("Restored", dots[0] - pitch, pair.looks)
        for planes, (title, left, looks) in zip(sides, titles, strict=True):
            for row, (channels, name) in enumerate(groups):
                yield
                rgb = _coloured([planes[n] for n in channels], [looks[n] for n in channels])
                top = row * (height + 2 * text)
                _draw(page, rgb, (left, top, width, height))
                if layout.has_inset:
                    _draw_inset(page, rgb, (left, top, width, height), layout.box)
                page.text(left, top + height + text, title + name, **font)
            small = font | {"fontsize": 0.7 * font["fontsize"]}
            for n, look in enumerate(looks):
                page.text(left, top + height + (2.1 + n) * text, f"From {_spans([look])}", **small)
        # The bar stands under the image, where it hides nothing and shows on any colours.
        length, words = scale_bar(columns, pair.pixel_nm and wide)
        start, middle = dots[0] - zoom * length, top + height + text
        page.fill_between([start, dots[0]], middle - text / 6, middle + text / 6, color="k", lw=0)
        page.text(start - text / 2, middle, words, ha="right", **font)
        kind = FORMATS[path.suffix.lower()]
        figure.savefig(partial, format=kind, dpi=_DOTS_PER_INCH, **_described(kind, methods))
    return path


def _draw(page: Any, rgb: Array, place: Sequence[float]) -> None:
    """Draw an image at a left, a top, a width and a height. A PDF or an SVG keeps its pixels."""
    left, top, width, height = place
    extent = left, left + width, top + height, top
    page.imshow(rgb, extent=extent, interpolation="none", aspect="auto")


def _draw_inset(page: Any, rgb: Array, place: Sequence[float], box: Box) -> None:
    """Outline a box of a panel, and enlarge it in the corner that is furthest from it."""
    corner, panel = np.array(place[:2]), np.array(place[2:])
    shares = np.array([(each.start, len(each)) for each in box[::-1]]).T / rgb.shape[1::-1]
    sides = panel * shares[1] * _INSET_SHARE / shares[1].max()
    own = corner + (panel - sides) * (shares[0] + shares[1] / 2 < 0.5)
    _draw(page, rgb[box.within(())], [*own, *sides])
    for start, span in ((own, sides), (corner + panel * shares[0], panel * shares[1])):
        outline = start + span * [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]
        page.plot(*outline.T, color="white", lw=panel.max() / _LEAST_WIDTH * 0.6)


def _described(kind: str, methods: str) -> dict[str, Any]:
    """Return the arguments of `savefig` that keep the methods in a file of this kind."""
    if kind == "tiff":  # Its description is ASCII.
        ascii_only = methods.encode("ascii", "backslashreplace").decode()
        return {"pil_kwargs": {"description": ascii_only, "compression": "tiff_lzw"}}
    return {"metadata": {"Subject" if kind == "pdf" else "Description": methods}}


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

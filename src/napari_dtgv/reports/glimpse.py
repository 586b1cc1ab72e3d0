"""A part of an image before and after its restoration, as a picture for a notebook."""

import io
import textwrap

import numpy as np
from matplotlib.figure import Figure

from napari_dtgv.core.checks import Array
from napari_dtgv.core.statistics import SHOWN_QUANTILES, finite_values

_MOST_CHANNELS = 4


def as_png(before: Array, after: Array, title: str, apart: bool) -> bytes:
    """Draw a row for each of the first channels. Its panels share a contrast, unless `apart`."""
    pairs = list(zip(before, after, strict=True))[:_MOST_CHANNELS]
    figure = Figure((7, 0.6 + 3.6 * len(pairs)), layout="constrained")
    figure.suptitle(textwrap.fill(title, 80), fontsize=10)
    for row, pair in zip(figure.subplots(len(pairs), 2, squeeze=False), pairs, strict=True):
        for axes, plane, name in zip(row, pair, ("Raw", "Restored"), strict=True):
            values = finite_values(plane if apart else pair[1])
            low, high = np.quantile(values, SHOWN_QUANTILES) if values.size else (0, 1)
            axes.imshow(plane, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
            axes.set_title(f"{name}, from {low:.4g} to {high:.4g}", fontsize=9)
            axes.set_axis_off()
    figure.savefig(file := io.BytesIO(), format="png", dpi=120)
    return file.getvalue()

"""Save layers with their axes, their pixel size and the settings that made them."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image

from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.notices import Notice, Refusal, notice_of
from napari_dtgv.core.picture import NAMED_COLOURS, Picture, Spacing
from napari_dtgv.core.progress import completed
from napari_dtgv.core.stack import Stack
from napari_dtgv.files.axes import named
from napari_dtgv.files.in_use import overlap
from napari_dtgv.files.provenance import to_json, with_warnings
from napari_dtgv.files.write import Target, check_output
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.channels import stacked
from napari_dtgv.viewer.in_use import paths_of
from napari_dtgv.viewer.layers import KEY, as_array, axis_letter, notes, spacing_of
from napari_dtgv.viewer.wording import for_the_window

_STATE = "metadata", "multiscale", "scale", "units", "axis_labels", "rgb", "translate"


def write(name: str, data: Any, layer: dict[str, Any]) -> list[str]:
    """Write a layer for File > Save. napari has already asked whether to replace a file of that
    name.
    """
    path, multiscale = Path(name), bool(layer.get("multiscale"))
    try:
        check_output(path, [], overwrite=True)
        if any(
            overlap(path.resolve(), each) for each in paths_of(data, layer["metadata"], multiscale)
        ):
            raise Refusal(
                "cannot_write", f"This layer reads from {path}, so it cannot be saved there."
            )
        known = layer["metadata"].get(KEY, {})
        picture, warnings = _picture(data, layer), known.get("warnings", ())
        completed(saved(path, picture, known.get("settings"), warnings))
    except ValueError as error:  # napari would drop its words, and say that no writer was found.
        raise OSError(for_the_window(notice_of(error))) from error
    return [name]


def saved(
    path: Path, picture: Picture, settings: Settings | None, warnings: Sequence[Notice] = ()
) -> Generator[None, None, Path]:
    """Write a picture plane by plane. A result is saved with its settings and its warnings."""
    check_output(path, [], overwrite=True)
    kind = picture.data.dtype
    target = Target(path, picture, kind.name if kind.kind in "iu" and kind.itemsize < 8 else None)
    stack = Stack(picture.light, picture.channel_axis)
    provenance = with_warnings(to_json(settings), warnings) if settings else None
    with target.opened(lambda: provenance):
        for index in stack.indices():
            yield
            stack.write(target, index, (), stack.read(index))
    return path


def for_a_file(layers: Sequence[Image], axis: int | None = None) -> Picture:
    """Return layers as one picture to save.

    Its channels lie along `axis`: within one layer, or as the layers, by default as in their file.
    """
    states = [{name: getattr(each, name) for name in _STATE} for each in layers]
    if axis is not None and not layers[1:]:
        labels = enumerate(states[0]["axis_labels"])
        states[0]["axis_labels"] = ["c" if n == axis else label for n, label in labels]
    pairs = zip(layers, states, strict=True)
    first, *others = pictures = [_picture(x.data, state, len(layers) > 1) for x, state in pairs]
    if not others:
        return first
    if axis is None:
        known = notes(layers[0]).get("channel")
        axis = min(known.axis if known else first.data.ndim, first.data.ndim - 2)
    names = [(*each.channel_names, "")[0] for each in pictures]
    return replace(
        first,
        data=stacked(pictures, axis),
        axes=f"{first.axes[:axis]}C{first.axes[axis:]}",
        channel_names=tuple(name or layer.name for name, layer in zip(names, layers, strict=True)),
        channel_colours=tuple(map(_colour, layers)),
        optics=tuple((*each.optics, Optics())[0] for each in pictures),
    )


def _colour(layer: Image) -> str:
    """Return the colour of a layer's brightest value, as RRGGBB."""
    own = NAMED_COLOURS.get(layer.colormap.name.capitalize())
    return own or bytes(np.rint(255 * layer.colormap.colors[-1, :3]).astype(np.uint8)).hex().upper()


def _picture(data: Any, layer: dict[str, Any], is_channel: bool = False) -> Picture:
    data, known = (
        as_array(data[0] if layer.get("multiscale") else data),
        layer["metadata"].get(KEY, {}),
    )
    steps = list(map(spacing_of, layer["scale"], layer["units"]))
    axes = _axes(layer["axis_labels"], steps, is_channel) + "S" * layer["rgb"]
    picture = Picture(
        data,
        axes,
        layer["rgb"] and data.shape[-1] == 4,
        {axis: step for axis, step in zip(axes, steps, strict=False) if step and axis != "C"},
        dict(zip(axes, np.asarray(layer["translate"]).tolist(), strict=False)),
        **({} if "C" in axes else known.get("about", {})),
    )
    typed = known.get("voxel_nm")
    return picture.with_voxel(typed) if typed and all(typed) and "Z" in axes else picture


def _axes(labels: Sequence[Any], steps: Sequence[Spacing | None], is_channel: bool) -> str:
    letters = list(map(axis_letter, labels, steps))
    for number in (-2, -1):  # Only its label makes an axis of the plane z.
        if letters[number] == "Z" and axis_letter(labels[number], None) != "Z":
            letters[number] = "Q"
    plane = "".join(letters[-2:])
    plane = plane if plane in ("ZX", "ZY", "TX") else "TX" if plane[0] == "T" else "YX"
    leading = "".join("Q" if each in plane + "X" else each for each in letters[:-2])
    try:
        return named("C" * is_channel + leading + plane)[is_channel:]
    except ValueError as error:
        raise Refusal("cannot_write", f"Cannot save this layer: {error}.") from None

"""Read DeltaVision, and the MRC files of Priism, which have the same header."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import mrc
import mrc.lenses

from napari_dtgv.core.light_path import optics_from
from napari_dtgv.core.modality import TRANSMITTED
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.files.axes import even_step, forgiving, spacing, squeezed, with_steps
from napari_dtgv.files.lazy import lazy
from napari_dtgv.files.raw import RawArray

_HEADER_BYTES = 1024
_MOST_WAVELENGTHS = 5  # The header has room for so many.
# What softWoRx writes for each plane: so many integers, and then at least so many floats.
_PLANE_INTEGERS, _PLANE_FLOATS = 8, 14


class _Headers(mrc.DVFile):
    """The headers of a file. Its pixels are not mapped, since the file may be cut short."""

    def open(self) -> None:
        """Leave the pixels in the file."""


def images(path: Path) -> list[Callable[[], Picture]]:
    file = _Headers(path)
    shape = tuple(n or int(axis in "TC") for axis, n in file.sizes.items())  # 0 stands for 1.
    pixels = RawArray(path.resolve(), _HEADER_BYTES + file.hdr.ext_hdr_len, shape, file.dtype)
    pixels.check_length()
    if math.prod(shape[:3]) != file.hdr.n_sections:
        raise Refusal(
            "unsupported_file", "its planes do not divide among its channels and time points"
        )
    strides = {axis: math.prod(shape[n + 1 : 3]) for n, axis in enumerate(file.axes[:3])}
    picture = _described(squeezed(Picture(lazy(pixels), file.axes)), file, strides)
    return [lambda: picture]


@forgiving
def _described(picture: Picture, file: Any, strides: dict[str, int]) -> Picture:
    """Add the sizes and the optics. `strides` are the planes in the file per step along an axis."""
    header, sizes = file.hdr, dict(zip("XYZ", file.voxel_size, strict=True))
    is_calibrated = set(sizes.values()) != {1}  # Programs write 1 where they know no size.
    steps = {axis: spacing(f"{size:.7g}", "µm") for axis, size in sizes.items() if is_calibrated}
    times = [each.timeStampSeconds for each in _planes(file, strides["T"], picture.length("T"))]
    count = picture.length("C")
    lights = [getattr(header, f"wave{n + 1}") if n < _MOST_WAVELENGTHS else 0 for n in range(count)]
    lasers = [each.exWavelen for each in _planes(file, strides["C"], count)] or [0] * count
    lens: Any = mrc.lenses.D.get(header.lens_num, {})
    # softWoRx gives transmitted light a negative wavelength, and a SIM reconstruction this ending.
    mode = "SIM" if "_SIR" in Path(file.path).name else "widefield"
    optics = (
        optics_from(
            TRANSMITTED if light < 0 else mode,
            immersion=lens.get("immersion"),
            na=lens.get("lensNA"),
            emission_nm=light,
            excitation_nm=laser,
        )
        for light, laser in zip(lights, lasers, strict=True)
    )
    names = tuple(f"{light} nm" if light > 0 else "" for light in lights)
    return replace(
        with_steps(picture, steps | {"T": even_step(times, "s")}),
        channel_names=names * any(names),
        optics=tuple(optics),
    )


def _planes(file: Any, stride: int, count: int) -> list[Any]:
    """Return the extended headers of the planes along one axis, if softWoRx wrote any."""
    header = file.hdr
    is_usual = header.n_ints == _PLANE_INTEGERS and header.n_floats >= _PLANE_FLOATS
    is_whole = header.ext_hdr_len >= 4 * (header.n_ints + header.n_floats) * header.n_sections
    if not (is_usual and is_whole and file.dtype.isnative):  # mrc reads them in native order.
        return []
    return [file.ext_hdr.frame(n * stride) for n in range(count)]

"""A script that gives the result of a run again. The user's text is only ever a literal in it."""

from collections.abc import Generator, Sequence
from typing import Any

import numpy as np

from napari_dtgv import __version__
from napari_dtgv.core.angle_map import StoredArray
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.revisions import Revisions
from napari_dtgv.finish import Finish
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.microscope import Microscope
from napari_dtgv.optics.psf import Psf
from napari_dtgv.settings import Settings
from napari_dtgv.viewer.origin import Origin
from napari_dtgv.viewer.restore.runs import Run

_INDENT = "    "
_LARGEST_PSF = 300_000


def script(run: Run, origins: Sequence[Origin], has_alpha: bool) -> Generator[None, None, str]:
    yield
    source = origins[0].lines()
    if origins[1:]:
        each = (line for origin in origins for line in (*origin.lines(), "channels.append(image)"))
        source = ["import numpy", "channels = []", *each, "image = numpy.stack(channels, axis=-1)"]
    imports = dict.fromkeys(line for line in source if line.startswith("import "))
    lines = [f"# Written by napari-dtgv {__version__}.", *imports, "import napari_dtgv as nd", ""]
    lines += [line for line in source if line not in imports]
    if run.subject.part and len(run.subject.part) > 2:
        spans = (":" if s.start is None else f"{s.start}:{s.stop}" for s in run.subject.part[:-2])
        lines.append(f"image = image[{', '.join(spans)}]")
    if has_alpha:
        lines.append("image = image[..., :3]  # Alpha is not restored.")
    if swap := _swap_for_z(run, origins[0].data.ndim + bool(origins[1:])):
        lines.append(f"image = image{swap}  # z must be the last axis before y.")
    arguments = ["image", "settings=settings"]
    if run.psf_code not in (None, "None"):
        lines.append(f"psf = {run.psf_code}")
        arguments.insert(1, "psf")
    if run.subject.channel_axis is not None:
        arguments.append(f"channel_axis={run.subject.channel_axis}")
    lines.append(f"settings = {_code(run.settings, with_psf=run.psf_code is None)}")
    call = ", ".join(arguments)
    if run.stopped and run.by_iteration:
        lines.append(f"for result in nd.iterate({call}):")
        lines += [f"{_INDENT}if result.iteration == {run.iterations}:", f"{2 * _INDENT}break"]
    else:
        lines.append(f"result = nd.restore({call})")
    return "\n".join([*lines, f"restored = result.image{swap}", ""])


def _swap_for_z(run: Run, ndim: int) -> str:
    if run.settings.dimensions == 2:
        return ""
    taken = run.subject.channel_axis, run.settings.time_axis
    expected = [axis for axis in range(ndim) if axis not in taken][-3]
    return "" if run.subject.z_axis == expected else f".swapaxes({run.subject.z_axis}, {expected})"


def _code(value: Any, with_psf: bool) -> str:
    if isinstance(value, Settings):
        changed = [(k, v) for k, v in value if v != Settings.model_fields[k].default]
        changed = [(k, v) for k, v in changed if k != "fidelities"]  # They are found again.
        kept = [f"{k}={_code(v, with_psf)}" for k, v in changed if with_psf or k != "psf"]
        return _bracketed("nd.Settings(", kept, ")")
    if isinstance(value, Camera):
        return f"nd.Camera({', '.join(f'{name}={each!r}' for name, each in value)})"
    if isinstance(value, Finish | Microscope | Revisions):
        return repr(dict(value))
    if isinstance(value, StoredArray):
        return repr(np.asarray(value).tolist())
    if isinstance(value, Psf) and value.values.size > _LARGEST_PSF:
        raise Refusal(
            "bad_selection",
            "This PSF is too large for a script. Press Save…, and give restore the settings that "
            "nd.load_settings reads from that file.",
        )
    if isinstance(value, Psf):
        return _bracketed("[", [repr(tuple(row)) for row in value.values.tolist()], "]")
    if isinstance(value, tuple) and value and isinstance(value[0], Settings):
        return _bracketed("[", [_code(each, with_psf) for each in value], "]")
    return repr(value)


def _bracketed(opening: str, items: list[str], closing: str) -> str:
    inner = "".join(f"\n{item}," for item in items).replace("\n", f"\n{_INDENT}")
    return f"{opening}{inner}\n{closing}"

"""The Degrade widget."""

from collections.abc import Callable, Generator
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import FloatSpinBox, SpinBox
from napari.layers import Image

from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.simulation.degrade import degrade
from napari_dtgv.simulation.demo import BLUR_SIGMA, PEAK_PHOTONS
from napari_dtgv.simulation.metrics import psnr
from napari_dtgv.viewer.controls import menu
from napari_dtgv.viewer.layers import is_degraded
from napari_dtgv.viewer.origin import Origin, made_by
from napari_dtgv.viewer.panel import Panel
from napari_dtgv.viewer.placing import add_image, fit_contrast
from napari_dtgv.viewer.planes import ALL, VOLUMES, Planes
from napari_dtgv.viewer.psf_choice import GAUSSIAN
from napari_dtgv.viewer.psf_controls import PsfControls

_NOISES = [
    ("Poisson, by peak", "peak"),
    ("Poisson, by SNR", "snr"),
    ("Gaussian", "sigma"),
    ("None", ""),
]


class DegradeWidget(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(
            napari_viewer, "Degrade", "Add a blurred, noisy copy, to test the models on."
        )
        self.planes = Planes(self, [VOLUMES, ALL])
        self.psf = PsfControls(self, self.planes, GAUSSIAN, BLUR_SIGMA)
        self.noise = menu("Noise", _NOISES, "Poisson is the noise of counting photons.")
        self.levels = {
            "peak": _level("Peak photons", PEAK_PHOTONS, "Photons in the brightest pixel."),
            "snr": _level("SNR (dB)", 37, "The whole image holds 10^(SNR/5) photons."),
            "sigma": _level("Noise sigma", 0.05, "The standard deviation, in the image's units."),
        }
        self.seed = SpinBox(
            label="Seed", max=999_999, tooltip="The same seed gives the same noise."
        )
        noise = self.noise, *self.levels.values(), self.seed
        self.lay_out([*self.planes.controls, *self.psf.controls, *noise])
        self.image.changed.connect(self.planes.start_anew)
        self.noise.changed.connect(self._show_level)
        self._show_level()
        self.planes.start_anew()

    def follows(self, layer: Image) -> bool:
        return super().follows(layer) and not is_degraded(layer)

    def _show_level(self) -> None:
        for name, level in self.levels.items():
            level.visible = name == self.noise.value

    def begin(self) -> None:
        noise = {name: each.value for name, each in self.levels.items() if name == self.noise.value}
        picture = self.planes.whole()
        known = {"blur": self.psf.describe(), "psf_code": self.psf.code(as_array=True)}
        noise["seed"] = self.seed.value
        work = partial(
            _degrade, picture, Origin.of(self.image.value), self.psf.maker(), noise, known
        )
        self.start(work, partial(self._add, self.image.value), "Degrading…")

    def _add(self, source: Image, made: tuple[Array, dict[str, Any], float]) -> None:
        data, known, decibels = made
        layer = add_image(self.viewer, source, data, "degraded", (), **known)
        if layer.blending == "additive":  # Or the two would add up.
            source.visible = False
        if np.ndim(known["psf"]) == 3:
            fit_contrast(layer, data)
        self.status.setText(f"Degraded to a PSNR of {decibels:.2f} dB")


def _level(label: str, value: float, tooltip: str) -> FloatSpinBox:
    box = FloatSpinBox(label=label, max=1e9, tooltip=tooltip)
    box.native.setDecimals(4 if value < 1 else 1)
    box.value = value
    return box


def _degrade(
    picture: Picture,
    origin: Origin,
    psf: Callable[[], Any],
    noise: dict[str, Any],
    known: dict[str, Any],
) -> Generator[None, None, tuple[Array, dict[str, Any], float]]:
    """Degrade a picture, and return the new layer's pixels, its notes and its PSNR."""
    yield
    kernel = psf()
    kernel = kernel[0] if isinstance(kernel, list) else kernel  # A layer has one set of optics.
    if np.ndim(kernel) == 3 and picture.axes.rstrip("S")[-3] != "Z":
        raise Refusal(
            "bad_selection", "To blur it in 3D, z must be the layer's last axis before y and x."
        )
    made = degrade(picture.light, kernel, channel_axis=picture.channel_axis, **noise)
    known = known | {"psf": made.psf, "truth": made.truth}
    if known["psf_code"] and (lines := origin.noted_lines()):
        arguments = ", ".join([known["psf_code"], *(f"{k}={v}" for k, v in noise.items())])
        known |= made_by([*lines, f"image = nd.degrade(image, {arguments}).image"], made.image)
    return picture.with_light(made.image).data, known, psnr(made.image, made.truth)

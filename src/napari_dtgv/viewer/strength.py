"""The strength, as a slider and as a number."""

import math

from magicgui.widgets import Container, FloatSpinBox, Slider

_STEPS, _OCTAVES = 8, 3  # The slider has so many steps an octave, and so many octaves either way.


class Strength:
    def __init__(self, tooltip: str) -> None:
        reach = _STEPS * _OCTAVES
        self.slider = Slider(value=0, min=-reach, max=reach, readout=False, tooltip=tooltip)
        self.box = FloatSpinBox(value=1, min=0.05, max=20, step=0.25, tooltip=tooltip)
        self.box.native.setKeyboardTracking(False)
        self.box.max_width = 90
        self.control = Container(
            widgets=[self.slider, self.box], layout="horizontal", labels=False, label="Strength"
        )
        self.control.margins = (0, 0, 0, 0)
        self.control.tooltip = tooltip
        self.slider.changed.connect(self._slid)
        self.box.changed.connect(self._typed)

    def _slid(self, step: int) -> None:
        self.box.value = round(2 ** (step / _STEPS), 2)

    def _typed(self, strength: float) -> None:
        step = round(_STEPS * math.log2(strength))
        with self.slider.changed.blocked():
            self.slider.value = min(max(step, self.slider.min), self.slider.max)

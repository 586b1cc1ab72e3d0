"""The boxes that describe the microscope. A layer's file fills them."""

from collections.abc import Collection
from typing import Any

from napari_dtgv.core.light_path import Optics
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.picture import Picture
from napari_dtgv.viewer.controls import number

_UNKNOWN = "unknown"
_NEEDED = {
    "na": "numerical aperture (NA)",
    "wavelength_nm": "wavelength",
    "emission_nm": "emission wavelength",
    "excitation_nm": "laser wavelength",
    "pixel_size_nm": "pixel size",
}


class OpticsControls:
    def __init__(self) -> None:
        light, laser = (0, 2000, 10), "The emitted wavelength, or a confocal's laser."
        medium = "The immersion's refractive index: 1.515 for oil, 1.33 for water, 1 for air."
        self.boxes = {
            "na": number(
                "NA", 1.4, (0, 1.7, 0.05), "The objective's numerical aperture.", _UNKNOWN
            ),
            "wavelength_nm": number("Light (nm)", 520, light, laser, _UNKNOWN),
            "emission_nm": number("Light (nm)", 520, light, "The emitted wavelength.", _UNKNOWN),
            "excitation_nm": number("Laser (nm)", 0, light, "The two-photon laser.", _UNKNOWN),
            "refractive_index": number("Index", 0, (0, 2, 0.005), medium, "by the NA"),
            "pinhole": number("Pinhole", 1, (0.05, 100, 0.1), "Its diameter, in Airy units."),
            "pixel_size_nm": number(
                "Pixel (nm)", 0, (0, 1e5, 5), "Its side, in the specimen.", _UNKNOWN
            ),
        }
        self._typed: dict[str, float] = {}
        """What the boxes held before a file's optics filled them."""

    def show(self, names: Collection[str]) -> None:
        for name, box in self.boxes.items():
            box.visible = name in names

    def take(self, picture: Picture) -> None:
        """Fill the boxes from a picture's optics.

        An image never inherits another file's optics or pixel size.
        """
        (own,) = picture.optics or [Optics()]
        stated = {name: getattr(own, name) or 0 for name in self.boxes if name != "pixel_size_nm"}
        if own.na or own.wavelength_nm:
            self._typed = self._typed or {name: self.boxes[name].value for name in stated}
            stated["pinhole"] = own.pinhole or 1
            if own.psf_kind != "multiphoton":  # Any other microscope's laser is no two-photon one.
                stated["excitation_nm"] = 0
        else:
            stated, self._typed = self._typed, {}
        self.fill(stated | {"pixel_size_nm": picture.square_pixel_nm or 0})

    def fill(self, values: dict[str, float]) -> None:
        for name, value in values.items():
            box = self.boxes[name]
            box.value = min(max(value, box.min), box.max)

    def values(self, names: Collection[str]) -> dict[str, Any]:
        found = {name: self.boxes[name].value or None for name in names}
        if missing := [_NEEDED[name] for name in names if name in _NEEDED and not found[name]]:
            which = "them" if missing[1:] else "it"
            raise Refusal(
                "bad_selection", f"The layer has no {' and no '.join(missing)}: type {which} in."
            )
        return found

"""The warnings that say which flaws were corrected."""

from collections.abc import Iterable

import numpy as np

from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.corrections.flaws import Flaws

_MOST_LISTED = 6  # A warning lists at most this many planes by their numbers.


def deviation_of(exposures: Iterable[float]) -> str:
    """Return the standard deviation of some exposures, as a percentage."""
    return f"{100 * np.std(list(exposures)):.2g}%"


def warn_of_corrections(flaws: Flaws, noun: str) -> None:
    """Give a warning for each flaw that is corrected. `noun` is "Plane" or "Frame"."""
    fate = "is filled in, or left black" if flaws.fills_blank else "is left as it is"
    if numbers := sorted(flaws.blank_planes):
        listed = ", ".join(str(n + 1) for n in numbers[:_MOST_LISTED])
        listed += f" and {len(numbers) - _MOST_LISTED} more" if numbers[_MOST_LISTED:] else ""
        which = f"{noun}s {listed} are" if numbers[1:] else f"{noun} {listed} is"
        finding = f"{which} dark, saturated or empty. That counts as missing, and {fate}."
        warn("blank_planes", finding, Remedy.NO_CORRECTIONS)
    if flaws.exposures:
        finding = (
            f"The exposure flickers by {deviation_of(flaws.exposures.values())} from plane to "
            "plane, which was evened out."
        )
        warn("flicker", finding, Remedy.NO_CORRECTIONS)
    if flaws.warm_pixels is not None:
        finding = (
            f"Warm or hot pixels ({len(flaws.warm_pixels)}) are too bright in every "
            f"{noun.lower()}, and were replaced by the mean of their neighbours."
        )
        warn("warm_pixels", finding, Remedy.NO_CORRECTIONS)
    if stripes := [*filter(None, [flaws.fixed_stripes]), *flaws.stripes.values()]:
        lines = [
            name for n, name in enumerate(("row", "column")) if any(s[n].any() for s in stripes)
        ]
        finding = f"The camera's {' and '.join(lines)} noise leaves stripes, which were removed."
        warn("stripes", finding, Remedy.NO_CORRECTIONS)

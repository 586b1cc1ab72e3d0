"""`Fibre`: one traced fibre, and its figures."""

from dataclasses import dataclass, field

from napari_dtgv.core.checks import Array


@dataclass(frozen=True, eq=False)
class Fibre:
    """One fibre. Lengths and widths are in pixels of a plane, even in a volume."""

    points: Array = field(repr=False)
    """The centre line as N × 2 or N × 3 array indices, about one pixel apart."""
    length: float
    width: float
    """The FWHM of the fibre's typical cross-section, within the plane. The blur is part of it."""
    straightness: float
    """The distance between the fibre's ends, divided by its length."""
    angle: float
    """The fibre's mean direction, in degrees counter-clockwise from horizontal."""
    elevation: float
    """The degrees by which that direction rises towards higher z, in a volume."""
    brightness: float
    """How far the fibre's middle stands out from its flanks, in the image's units."""
    evidence: float
    """The fibre's signal in the raw image, in standard deviations of the noise, or else NaN."""
    raw_width: float
    """The width of the same fibre in the raw image. It is NaN if none was given."""
    touches_border: bool
    """Whether the fibre ends at the border of the image, its data or its region, and may go on."""
    region: int
    """The label of the fibre's region. It is 0 where no labels were given."""
    plane: int
    """The number of the plane or the volume, counted from 0 in C order."""
    channel: int

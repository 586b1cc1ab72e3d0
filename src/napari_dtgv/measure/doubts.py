"""Why a row of the table of alignment cannot be trusted.

An order is trusted if it is higher than the same region could reach by chance, or if that chance
level is itself low. Chance has two sources: the noise, and a specimen of so few things that they
happen to lie one way.
"""

from napari_dtgv.measure.row import has_core

FAINT = "no fibres stand out from the noise"
FEW = "too few fibres to tell their order from chance"
THIN = "the region is so thin that its own edge counts"
CORRELATED = "the finest detail may be fibres or correlated noise"
ROUND = "the order may be that of shading, or of round things that the blur draws out"
NO_DATA = "the region holds no data"
RESTORED = "the image was restored, which can add to its order"
OBLONG_PIXELS = "the pixels are not square"

NO_DIRECTION = 0.2
"""An order below this is read as no direction, whatever caused it."""


def of_region(known: float, in_core: float) -> str:
    """Say why a region with so many known pixels, and so many in its core, cannot be measured."""
    if not known:
        return NO_DATA
    return "" if has_core(known, in_core) else THIN


def is_by_chance(order: float, chance: float) -> bool:
    """Tell whether an order says nothing, given the order that chance could reach."""
    return bool(chance > max(order, NO_DIRECTION))


def joined(*doubts: str) -> str:
    """Join the reasons that are not empty, as a table's cell holds them."""
    return "; ".join(filter(None, doubts))

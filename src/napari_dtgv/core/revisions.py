"""The revisions of the algorithms that run again whenever stored settings are used.

An improvement that changes the pixels takes the next revision. The earlier one stays in the code,
for the settings that were stored under it.
"""

from typing import Literal

from napari_dtgv.core.validated import Validated


class Revisions(Validated):
    """The revision of each algorithm. One that stored settings do not name is the first."""

    deblurring: Literal[1, 2, 3] = 1
    """The revision of deblurring. From 2 on, a volume gets back the light that its PSF lost when it
    was cut to fit, and ADMM starts below the data by the camera's offset. From 3 on, RL-DTV pads a
    volume more widely, and a blank plane of a volume is on the result's scale."""
    time_filter: Literal[1, 2, 3] = 1
    """The revision of the filter across time. From 2 on, each area keeps its own course in time,
    and pulses keep their height. From 3 on, frames that shake or drift are aligned for it."""
    corrections: Literal[1, 2] = 1
    """The revision of the corrections. From 2 on, a flaw that is in doubt is left as it is."""


LATEST = Revisions(deblurring=3, time_filter=3, corrections=2)

CHOOSING_REVISION = 4
"""The revision of the algorithms that make the automatic choices. Their values are stored, so it
only says where those came from. Releases 0.1 to 0.3 had revisions 1 to 3."""

"""What the data say of a suspected flaw, and what is done about it.

Many specimens look like a flaw. So each detector first suspects one, and then asks whether the
specimen alone could have given the same data. Where the two explanations tie, the pixels stay.
"""

from enum import Enum, auto
from typing import Literal, get_args

from napari_dtgv.core.notices import Remedy, warn

Flaw = Literal["flicker", "stripes", "warm_pixels", "blank_planes"]
FLAWS: tuple[Flaw, ...] = get_args(Flaw)

_DOUBTS = {
    "flicker": ("The light changes from plane to plane as if by flicker", Remedy.FORCE_FLICKER),
    "stripes": ("The rows or the columns differ as if by a camera's noise", Remedy.FORCE_STRIPES),
    "blank_planes": ("Some planes are as dark as if they were not exposed", Remedy.FORCE_BLANK),
}


class Verdict(Enum):
    SPECIMEN = auto()
    DOUBT = auto()
    FLAW = auto()


class Judge:
    """Decides which suspected flaws of one channel are corrected, and remembers its doubts."""

    def __init__(
        self, forced: frozenset[str] = frozenset(), corrects_in_doubt: bool = False
    ) -> None:
        self.forced, self._corrects_in_doubt = forced, corrects_in_doubt
        self._doubted = set[str]()

    def corrects(self, flaw: Flaw, verdict: Verdict) -> bool:
        is_in_doubt = verdict is Verdict.DOUBT
        is_accepted = verdict is Verdict.FLAW or (is_in_doubt and self._corrects_in_doubt)
        if is_accepted or flaw in self.forced:
            return True
        if is_in_doubt:
            self._doubted.add(flaw)
        return False

    def name_doubts(self) -> None:
        """Warn of each kind of flaw that was left in doubt."""
        for flaw in sorted(self._doubted):
            finding, remedy = _DOUBTS[flaw]
            outcome = "That may be the specimen's own, so it was left as it is."
            warn(f"possible_{flaw}", f"{finding}. {outcome}", remedy)

"""Cut one axis of an image: into the overlapping spans of its tiles, or to its middle."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import scipy.fft

# Across a wider padding the two borders hardly feel each other, so a tile needs no `Span.far`.
_WIDEST_PADDING = 200


class Span(NamedTuple):
    """The extent of a tile along one axis."""

    cell: range
    kept: range
    """The cell, and the fade past it."""
    window: range
    """All that is restored. Its margin takes the errors of the cut, and is dropped."""
    far: range = range(0)
    """The strip from the opposite border that replaces the window's end at an open border.

    The solver's grid wraps round, and until it has fully converged the outermost pixels feel what
    is on the other side. With this strip they feel the same in a tile as in the whole plane.
    """

    @classmethod
    def uncut(cls, part: range) -> "Span":
        """Make a span with no fade and no margin."""
        return cls(part, part, part)

    def within(self, part: range) -> slice:
        """Return where a part of the plane lies in the window."""
        return slice(part.start - self.window.start, part.stop - self.window.start)

    def pieces(self, length: int) -> list[slice]:
        """List the pieces of the axis that fill the window. A window past its end wraps round."""
        near, strip = self.window, []
        if self.far:
            strip = [slice(self.far.start, self.far.stop)]
            near = near[len(self.far) :] if self.far.start == 0 else near[: -len(self.far)]
        wraps = range((near.start // length + 1) * length, near.stop, length)
        cuts = pairwise([near.start, *wraps, near.stop])
        own = [slice(start % length, start % length + stop - start) for start, stop in cuts]
        return strip + own if self.far.start == 0 else own + strip


class Cut(NamedTuple):
    """How one axis is cut into tiles. All lengths are in pixels."""

    cell: int
    """The length that each tile gives to the result."""
    margin: int = 0
    """The pixels on either side that are restored and dropped."""
    fade: int = 0
    """The pixels over which one tile fades into the next."""
    strip: int = 0
    """The pixels that a tile at an open border takes from the opposite border."""
    padding: int | None = 0
    """The padding of the uncut axis, which a tile with a strip gets too. None wraps the axis."""

    def evened(self, length: int) -> "Cut":
        """Return the cut of an axis into as many cells, which are all equally long."""
        count = math.ceil(length / self.cell)
        return self._replace(cell=math.ceil(length / count))

    def spans(self, length: int) -> Iterator[Span]:
        """Yield the span of each tile along an axis of this length."""
        side, margin, fade, strip, padded = self
        for start, stop in pairwise([*range(0, length, side), length]):
            cell, kept = range(start, stop), range(start, min(stop + fade, length))
            first, last = start - margin, kept.stop + margin
            if padded is None or (first > 0 and last < length):
                yield Span(cell, kept, range(first, last))
                continue
            # The tile touches an open border.
            own = min(last, length) - max(first, 0)
            size = scipy.fft.next_fast_len(own + strip + padded, real=True) - padded
            if padded > _WIDEST_PADDING or not strip:
                yield Span(cell, kept, range(max(first, 0), min(last, length)))
            elif size >= length:
                yield Span(cell, kept, range(length))
            elif first <= 0:
                yield Span(cell, kept, range(size), range(length - strip, length))
            else:
                yield Span(cell, kept, range(length - size, length), range(strip))


def middle(length: int, side: int) -> slice:
    """Return the middle `side` pixels of an axis of this length, or all of a shorter one."""
    return slice(max(length - side, 0) // 2, (length + side) // 2)

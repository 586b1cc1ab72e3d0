"""Planes that were not exposed, or that the detector filled with one value.

Each plane is known here by a thumbnail, which holds the means of its bins in a row.
"""

from collections.abc import Iterator

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.corrections.verdicts import Verdict

# Noise alone stays within this many of its standard deviations: in how a thumbnail varies, and in
# how much of its neighbour's pattern it seems to have.
_CHANCE = 2.5
_ABRUPT = 12  # A blank plane lies this many times the noise from its neighbour.
# A specimen fades out if that jump is less than this share of the one to the plane beyond.
_ALIKE = 0.5


def blank_planes(
    thumbnails: Array, noise: Array, is_constant: Array
) -> Iterator[tuple[int, Verdict]]:
    """Yield each plane of a sequence that is abruptly dark, saturated or empty, with a verdict.

    `noise` is that of a bin in each plane. A specimen that fades out leaves no plane blank.
    """
    known = np.isfinite(thumbnails).any(axis=1)
    bins = np.ma.masked_invalid(thumbnails)
    is_plain = known & (is_constant | (bins.std(axis=1).filled(0) <= _CHANCE * noise))

    def distance(first: int, second: int) -> float:
        return float(np.sqrt(np.ma.filled(np.mean((bins[first] - bins[second]) ** 2), 0)))

    # A constant plane is judged against any other, and a noisy one against those with features.
    for suspects in (is_plain, is_constant & known):
        sound = np.flatnonzero(known & ~suspects)
        for plane in np.flatnonzero(suspects).tolist() if len(sound) else ():
            after = int(np.searchsorted(sound, plane))
            near = sound[max(after - 2, 0) : after + 2]
            nearest, *next_nearest = near[np.argsort(np.abs(near - plane), kind="stable")[:2]]
            beside = nearest + int(np.sign(plane - nearest))  # It is where the suspects begin.
            jump = distance(beside, nearest)
            is_fading = any(jump < _ALIKE * distance(beside, each) for each in next_nearest)
            is_same_run = distance(plane, beside) < _ALIKE * jump
            if not (jump > _ABRUPT * noise[nearest] > 0 and is_same_run and not is_fading):
                continue
            if is_constant[plane]:  # No specimen takes a camera's noise away.
                yield plane, Verdict.FLAW
            elif (
                2 * len(sound) <= known.sum()
                # A plane that is only out of focus has all the light of its neighbour.
                or abs(bins[nearest].mean() - bins[beside].mean()) < _CHANCE * noise[nearest]
                or _has_trace(bins[beside], bins[nearest])
            ):
                yield plane, Verdict.SPECIMEN
            else:
                # A specimen may begin, end or blink. It does not vanish between two like planes.
                is_alone = abs(plane - nearest) == 1 and plane in (0, len(bins) - 1)
                is_steady = any(distance(nearest, each) < jump for each in next_nearest)
                is_proven = is_steady and (is_alone or 0 < after < len(sound))
                yield plane, Verdict.FLAW if is_proven else Verdict.DOUBT


def _has_trace(plain: Array, neighbour: Array) -> bool:
    """Tell whether a plain thumbnail has some of its neighbour's pattern, as optics would leave."""
    both = ~(np.ma.getmaskarray(plain) | np.ma.getmaskarray(neighbour))
    first, second = (each[both] - each[both].mean() for each in (plain, neighbour))
    chance = np.sqrt(np.mean(first**2) * np.sum(second**2))
    return bool(np.sum(first * second) > (_CHANCE + 1) * chance)

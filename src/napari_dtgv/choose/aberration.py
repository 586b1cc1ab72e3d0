"""Estimate the spherical aberration of a stack from the stack itself.

Aberration makes the PSF lopsided along z, which shows in the phase of its transfer function.
Undoing the right phase gathers the light of each fibre into its own plane, and so makes the values
most skewed. All candidates are given the same magnitude, so that none wins by being narrower.

A dense specimen can be lopsided by itself. So the winner is believed only if it also explains the
data better than its own mirror image, which is just as wide.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft
from scipy import ndimage

from napari_dtgv.choose.calibrate import Calibrated
from napari_dtgv.choose.pilot import CoarseBlock
from napari_dtgv.choose.sample import take_sample
from napari_dtgv.core.checks import Array
from napari_dtgv.core.notices import Remedy, warn
from napari_dtgv.core.progress import Progress, Work
from napari_dtgv.core.statistics import standardised
from napari_dtgv.operators.convolution import Convolution
from napari_dtgv.optics.diffraction import Mismatch
from napari_dtgv.optics.microscope import Microscope, psf_of
from napari_dtgv.optics.psf import Psf, light_kept, prepare_psf
from napari_dtgv.plan.channel import ChannelPlan
from napari_dtgv.solvers.threads import each_of

_WORDS = "Estimating the aberration"
_BLOCK = 48, 128, 128
_LEAST_SIDES = 8, 24, 24  # A smaller stack holds too little of a PSF to show which way it leans.
_RADII = 24, 40  # The candidates are computed this far, which holds all that the filter passes.
# Without a medium, an ordinary mountant is assumed: the depth makes up for most of another index.
# An objective that is made for about that index is taken to look into water.
_MOUNTANT, _WATER, _NEAR_INDEX = 1.42, 1.33, 0.05
# The aberrations that are tried, in waves RMS over the pupil. The first is 1.5 µm into a mountant
# under an oil objective of NA 1.4, and hardly changes a result. The last is 24 µm.
_STRENGTHS = 0.057 * 2 ** np.arange(0, 4.5, 0.5)
_MEDIA = np.arange(1.33, 1.565, 0.01)  # The indices that are tried where the depth is given.
_DEEPEST_UM = 1000  # A depth beyond this is tried by no objective.
# The σ, in pixels, of the two Gaussians whose difference is the band that counts. Finer detail is
# mostly noise, whose own skewness would make no aberration win, and coarser detail is haze.
_BAND = 1.5, 6
_WEAK_POWER = 0.01  # Below this share of the power, the filter stops undoing the perfect lens.
# The skewness must rise by this share. On stacks of 36 planes without aberration, the best
# candidate raised it by at most 0.1%, and on those 6 µm deep by at least 1.8%.
_LEAST_GAIN = 0.007
# A skewness above this is that of a few points, whose places between the planes decide it. The
# share then grows in proportion. A few points without aberration had 21, and gained 3%.
_SKEWNESS_OF_MANY = 3
# In a shallow stack, a specimen that lies off the middle raises the skewness as much. Of 48 such
# stacks without aberration, 17 had a winner, which the next two limits are to turn down.
# The winner's misfit must be below this share of its mirror image's.
_MIRROR_SHARE = 0.99
# Under a scanning microscope, a true winner left at most 1.55 times the misfit of a perfect lens.
# Under a widefield one it left up to 2.7 times, since a short run removes little haze. False
# winners in shallow widefield stacks left 5 times and more.
_MISFIT_ALLOWED, _MISFIT_ALLOWED_IN_HAZE = 1.6, 3.5


def with_aberration(
    volume: Array, coarse: CoarseBlock, channel: Calibrated, sides: tuple[int, ...]
) -> Work[Calibrated]:
    """Fit the PSF of a `Microscope` to a volume, or to a part of one that has these `sides`."""
    plan, forward = channel.plan, channel.plan.forward
    scope = forward.microscope
    if scope is None or forward.fitted is not None or scope.is_known:
        return channel
    found = None
    if channel.has_noise and np.isfinite(volume).any():
        found = yield from _most_skewed(volume, scope, plan)
    if found:
        whole = psf_of(scope.aberrated(found))
        psf = Psf(prepare_psf(whole, sides))
        if (yield from _is_borne_out(coarse, psf.values, forward.kernel, scope)):
            forward = replace(forward, psf=psf, light_kept=light_kept(whole, sides))
            _say_what_was_found(found)
        else:
            found = None
    forward = replace(forward, fitted=scope.aberrated(found))
    asked = replace(channel.asked, forward=forward)
    return channel._replace(asked=asked, plan=plan.with_data_term(forward=forward))


def _say_what_was_found(found: Mismatch) -> None:
    way = "away from" if found.depth_um > 0 else "towards"
    warn(
        "aberration",
        f"The stack shows spherical aberration, as at {abs(found.depth_um):.3g} µm in a medium of "
        f"index {found.medium:.3g}, with z running {way} the coverslip. The PSF was fitted to it.",
        Remedy.GIVE_MEDIUM,
    )


def _most_skewed(volume: Array, scope: Microscope, plan: ChannelPlan) -> Work[Mismatch | None]:
    (block,) = take_sample(volume[None], [plan], _BLOCK).planes
    if np.less(block.shape, _LEAST_SIDES).any():
        return None
    yield Progress(_WORDS)
    skewness_under = _skewness_under(block, psf_of(scope.aberrated(None), _RADII))
    plain, _ = skewness_under(psf_of(scope.aberrated(None), _RADII))
    scores: dict[Mismatch, float] = {}
    for ladder in _ladders(scope):
        best = plain
        for candidate in ladder:  # The skewness has one peak, so the climb ends where it falls.
            yield Progress(_WORDS)
            own, mirrored = skewness_under(psf_of(scope.aberrated(candidate), _RADII))
            scores[candidate] = own
            if scope.depth_um is None:
                scores[candidate._replace(depth_um=-candidate.depth_um)] = mirrored
                own = max(own, mirrored)
            if own < best - _LEAST_GAIN * abs(best):
                break
            best = max(best, own)
    found = max(scores, key=scores.__getitem__, default=None)
    gain = _LEAST_GAIN * max(plain / _SKEWNESS_OF_MANY, 1)
    if found is None or plain <= 0 or scores[found] < (1 + gain) * plain:
        return None
    return found


def _ladders(scope: Microscope) -> list[list[Mismatch]]:
    """List the candidates, in lists that each run from weak aberration to strong."""
    if depth := scope.depth_um:
        media = _MEDIA.round(2).tolist()
        below = [Mismatch(each, depth) for each in reversed(media) if each < scope.index]
        return [below, [Mismatch(each, depth) for each in media if each > scope.index]]
    medium = scope.medium or (_WATER if abs(scope.index - _MOUNTANT) < _NEAR_INDEX else _MOUNTANT)
    depths = _STRENGTHS / _waves_per_um(scope, medium)
    return [[Mismatch(medium, float(f"{each:.2g}")) for each in depths if each < _DEEPEST_UM]]


def _waves_per_um(scope: Microscope, medium: float) -> float:
    """Return the RMS aberration that 1 µm of a medium adds, apart from moving the focus."""
    across = min(scope.na, 0.999 * medium) * np.sqrt(np.linspace(0, 1, 100))
    defocus, path = (np.sqrt(index**2 - across**2) for index in (scope.index, medium))
    rest = path - np.polyval(np.polyfit(defocus, path, 1), defocus)
    return 1000 * float(rest.std()) / scope.wavelength_nm + 1e-12


def _skewness_under(block: Array, perfect: Array) -> Callable[[Array], list[float]]:
    """Make a function that gives the block's skewness under a PSF, and under its mirror image."""
    fine, coarse = (ndimage.gaussian_filter(standardised(block), (0, s, s)) for s in _BAND)
    # The planes of padding keep the two ends of the stack from reaching each other.
    lengths = np.add(block.shape, (2 * _RADII[0] // 3, 0, 0))
    grid = tuple(scipy.fft.next_fast_len(int(length), real=True) for length in lengths)
    power = np.abs(Convolution(perfect, grid).transfer) ** 2
    spectrum = scipy.fft.rfftn(fine - coarse, grid) * power / (power + _WEAK_POWER) ** 1.5
    inner = np.s_[1 : len(block) - 1, 4 : block.shape[1] - 4, 4 : block.shape[2] - 4]

    def skewness(phase: Array) -> float:
        values = scipy.fft.irfftn(spectrum * phase, grid)[inner]
        values = values - values.mean()
        squares = values * values
        return float(np.mean(squares * values) / (np.mean(squares, dtype=float) ** 1.5 + 1e-30))

    def under(psf: Array) -> list[float]:
        transfer = Convolution(psf, grid).transfer
        phase = transfer / (np.abs(transfer) + np.float32(1e-9))
        return each_of(skewness, [phase.conj(), phase], block.size)

    return under


def _is_borne_out(block: CoarseBlock, psf: Array, perfect: Array, scope: Microscope) -> Work[bool]:
    """Tell whether an aberrated PSF explains the data as a true one does."""
    own = yield from block.pilot(psf, _WORDS)
    mirrored = yield from block.pilot(psf[::-1], _WORDS)
    if own.misfit >= _MIRROR_SHARE * mirrored.misfit:
        return False
    plain = yield from block.pilot(perfect, _WORDS)  # `fit.py` draws on this pilot too.
    allowed = _MISFIT_ALLOWED_IN_HAZE if scope.kind == "widefield" else _MISFIT_ALLOWED
    return own.misfit < allowed * plain.misfit

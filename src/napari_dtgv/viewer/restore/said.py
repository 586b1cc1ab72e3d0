"""What is said of a run: one sentence, its gravest warning, and the rest under Details."""

from collections import defaultdict
from collections.abc import Sequence

from napari_dtgv.choose.fit import USUAL_MISFIT
from napari_dtgv.core.notices import Notice, Remedy
from napari_dtgv.viewer.status import Said
from napari_dtgv.viewer.wording import for_the_window

# These kinds only tell what was done.
_DONE = (
    "aberration", "correlated_noise", "fill", "missing_pixels", "no_pinhole", "psf_cut",
    "psf_off_centre", "psf_resampled", "stray_pixels", "transmitted_light",
)  # fmt: skip
# These kinds come before all others, since the result may show what is not there, or lack what is.
_GRAVEST = (
    "false_direction", "psf_too_wide", "detail_removed", "texture_removed", "grain_as_noise",
    "restored_again", "already_deconvolved", "background_too_high", "psf_misfit",
)  # fmt: skip


def said(words: str, details: str, notices: Sequence[Notice]) -> Said:
    """Add to the sentence the number of the warnings that need judgement, and the gravest of them.

    What several channels share counts once.
    """
    done = list(filter(_only_tells, notices))
    warnings = sorted((each for each in notices if each not in done), key=_rank)
    notes = [*(f"Warning: {each}" for each in _merged(warnings[1:])), *_merged(done)]
    if not warnings:
        return Said(words, _lines(details, *notes))
    count, gravest = len({each.kind for each in warnings}), warnings[0]
    lead = "Warning" if count == 1 else f"{count} warnings. The gravest"
    channel = "" if gravest.channel is None else f" (Channel {gravest.channel + 1})"
    remedy = for_the_window(Notice(gravest.kind, "", gravest.remedy))
    shown = f"{words}\n{lead}: {gravest.finding}{channel}"
    return Said(shown, _lines(remedy, *notes, details), gravest.remedy)


def _merged(notices: Sequence[Notice]) -> list[str]:
    """Word each finding once, with all the channels that it was made in."""
    channels = defaultdict[str, list[str]](list)
    for each in notices:
        words = for_the_window(Notice(each.kind, each.finding, each.remedy))
        channels[words] += [] if each.channel is None else [str(each.channel + 1)]
    return [
        words + f" (Channel{'s' * bool(own[1:])} {', '.join(own)})" * bool(own)
        for words, own in channels.items()
    ]


def _only_tells(notice: Notice) -> bool:
    """Tell whether a notice only says what was done, and needs no judgement."""
    is_correction = notice.remedy == Remedy.NO_CORRECTIONS
    return notice.kind in _DONE or is_correction or notice.finding == USUAL_MISFIT


def _rank(notice: Notice) -> int:
    return (*_GRAVEST, notice.kind).index(notice.kind)


def _lines(*lines: str) -> str:
    return "\n".join(dict.fromkeys(filter(None, lines)))

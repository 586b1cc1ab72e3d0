"""A paragraph for a paper's methods, from the settings of a result."""

from collections.abc import Sequence
from importlib.metadata import version

from napari_dtgv.core.notices import Notice
from napari_dtgv.models import MODELS
from napari_dtgv.reports import report
from napari_dtgv.settings import Settings

_NOISE = {"auto": "Poisson–Gaussian", "poisson": "Poisson", "gaussian": "Gaussian"}


def methods(
    settings: Settings, psf: str, outcome: str, warnings: Sequence[Notice] = (), caption: str = ""
) -> str:
    """Write the paragraph, with the papers to cite.

    `psf` says how the PSF was made, and `outcome` how the run ended. The `warnings` name the
    corrections too, and `caption` is about a figure.
    """
    channels = settings.channels or [settings]
    papers = list(dict.fromkeys(paper for each in channels for paper in MODELS[each.model].papers))
    first, is_blurred = channels[0], any(each.psf for each in channels)
    sentences = [
        f"Images were {'deconvolved' if is_blurred else 'denoised'} in {first.dimensions}D with "
        f"napari-dtgv {version('napari-dtgv')}.",
        f"The point-spread function was {psf}." * is_blurred,
    ]
    for number, each in enumerate(channels, 1):
        name, own = MODELS[each.model].in_words, MODELS[each.model].papers
        cited = ", ".join(str(papers.index(paper) + 1) for paper in own)
        subject = f"Channel {number}" if channels[1:] else "The image"
        sentences.append(f"{subject} was regularised by {name} [{cited}], {_details(each)}.")
    across = "Each frame was then filtered together with its neighbours in time."
    sentences += [across * (first.time_axis is not None), f"{outcome}." * bool(outcome)]
    sentences += [*dict.fromkeys(_noted(each) for each in warnings), caption]
    references = (f"[{number}] {paper}" for number, paper in enumerate(papers, 1))
    return "\n".join([" ".join(filter(None, sentences)), "", *references])


def psf_in_words(settings: Settings) -> str:
    """Say how a PSF was made, as far as stored settings tell."""
    scopes = [each.microscope for each in settings.channels or [settings] if each.microscope]
    if not scopes:
        return "that which is stored with the result"
    kind, lights = scopes[0].kind, " and ".join(f"{each.wavelength_nm:.0f}" for each in scopes)
    return f"computed for a {kind} microscope with an NA of {scopes[0].na:g}, at {lights} nm"


def _noted(notice: Notice) -> str:
    """Give a warning's finding without its remedy, which is no part of a paper."""
    channel = "" if notice.channel is None else f" on channel {notice.channel + 1}"
    return f"The software noted{channel}: “{notice.finding}”"


def _details(settings: Settings) -> str:
    direction = report.direction(settings)
    parts = [f"following {direction[0].lower()}{direction[1:]}"] * (settings.angle is not None)
    parts.append(f"under {_NOISE[settings.noise]} noise")
    parts.append(f"with a data weight of {report.weight(settings)}")
    if settings.strength != 1:
        parts.append(f"which includes a strength of {settings.strength:g}")
    if abs(settings.background or 0) > 1e-9:
        how = "an estimated" if settings.background_estimated else "a"
        parts.append(f"less {how} background of {report.figure(settings.background or 0, 3)}")
    scope = settings.fitted_microscope or settings.microscope
    if scope and scope.medium and scope.depth_um:
        how = "an estimated" if settings.fitted_microscope else "the"
        depth = f"{abs(scope.depth_um):g} µm in a medium of index {scope.medium:g}"
        parts.append(f"allowing for {how} spherical aberration of {depth}")
    if frames := ["a flat field"] * bool(settings.flat) + ["a dark frame"] * bool(settings.dark):
        parts.append(f"after correction by {' and '.join(frames)}")
    if isinstance(settings.stripes, float):
        parts.append(f"after stripes at {settings.stripes:.1f}° were removed by a Wiener filter")
    if settings.finish and settings.finish.shares:
        parts.append("and finished by a Wiener filter guided by that result")
    if settings.finish and settings.finish.second_share:
        share = f"{settings.finish.second_share:.0%}"
        parts.append(f"then blended with {share} of a regularised Richardson–Lucy result")
    return ", ".join(parts)

"""Bring the settings of earlier releases up to today's format.

Before format 4, settings said neither who chose a value nor under which revision of an algorithm.
Both are guessed here from the other fields, once, and nowhere else. The numbers below are those of
the earlier releases, so they stay as they are whatever today's defaults become.
"""

from napari_dtgv.core.revisions import Revisions
from napari_dtgv.settings import Settings

_DEFAULT_BACKGROUND = 1e-10
_DEFAULTS = {"balance": 2 / 3, "exponent": 0.1, "group_size": 3}
_DEFAULTS |= {"patch_size": 7, "search_size": 11, "neighbours": 9}
_TOLERANCE, _TOLERANCE_BEFORE_FINISH = {2: 1e-3, 3: 1e-2}, 2e-3
_ONLY_EVER_CHOSEN = "fitted_microscope", "ceiling", "no_light", "pedestal", "finish", "axial_weight"


def from_format(settings: Settings, format_version: int) -> Settings:
    """Migrate settings that were stored in this format."""
    channels = tuple(from_format(each, format_version) for each in settings.channels)
    settings = settings.replace(channels=channels)
    if format_version < 2:
        # It took patches of zeros for data. Settings that still leave the weight open have no
        # pixels to keep, and get today's default.
        is_open = settings.fidelity is None and all(each.fill for each in channels)
        settings = settings.replace(fill=is_open)
    if format_version < 3:  # It corrected no flaw of the instrument.
        settings = settings.replace(corrections=False)
    if format_version < 4:
        settings = _with_depths_reversed(settings)
    if format_version < 4 and settings.fidelity is not None:
        settings = _with_guesses(settings, format_version)
    return settings


def from_program(settings: Settings) -> Settings:
    """Migrate a result's settings that a program spells out, as the viewer's older scripts do."""
    if settings.channels:
        return settings.replace(channels=tuple(map(from_program, settings.channels)))
    if settings.chosen is not None or settings.revisions or not _look_like_result(settings):
        return settings
    settings = _with_depths_reversed(settings)
    return _with_guesses(settings, 2 if settings.corrections is None else 3)


def guessed_revisions(settings: Settings) -> Revisions:
    """Return the revisions that an earlier release ran one channel's settings under."""
    has_lost_light = _leave_nothing_open(settings) and settings.light_kept is None
    return Revisions(
        deblurring=1 if settings.dimensions == 3 and has_lost_light else 2,
        time_filter=1 if settings.corrections is False else 2,
    )


def _with_depths_reversed(settings: Settings) -> Settings:
    """Keep the PSF of each microscope. Release 0.3 gave a depth the PSF of its opposite."""
    scopes = {name: getattr(settings, name) for name in ("microscope", "fitted_microscope")}
    deep = {name: each for name, each in scopes.items() if each and each.depth_um}
    return settings.replace(**{k: v.replace(depth_um=-v.depth_um) for k, v in deep.items()})


def _with_guesses(settings: Settings, revision: int) -> Settings:
    if settings.corrections is None and _leave_nothing_open(settings):
        settings = settings.replace(corrections=False)  # It is older than the corrections.
    chosen = dict.fromkeys(_chosen(settings), revision) if _look_like_result(settings) else None
    return settings.replace(chosen=chosen, revisions=guessed_revisions(settings))


def _look_like_result(settings: Settings) -> bool:
    """Tell whether these are a result's settings, or their recipe, and were not written by hand."""
    has_limits = None not in (settings.fidelity, settings.max_iterations, settings.tolerance)
    is_recipe_of_volume = settings.dimensions == 3 and settings.camera is not None
    return has_limits and (settings.background is not None or is_recipe_of_volume)


def _leave_nothing_open(settings: Settings) -> bool:
    return _look_like_result(settings) and settings.background is not None


def _chosen(settings: Settings) -> list[str]:
    """List the fields that napari-dtgv must have chosen. One in doubt counts as the caller's."""
    is_automatic = settings.finish is not None
    follows_curves = is_automatic or settings.model in ("adstv", "nladstv", "rl-dtv")
    cross_weight = 0.12 if settings.model == "rl-dtv" else 0.25
    is_default_background = (settings.background or 0) <= _DEFAULT_BACKGROUND
    is_chosen = dict.fromkeys(_ONLY_EVER_CHOSEN, True) | {
        "psf_fits": not settings.psf_fits,
        "model": is_automatic,
        "fidelity": is_automatic,
        "background": settings.background_estimated or is_default_background,
        "angle": settings.angle_estimated or (settings.angle == "local" and follows_curves),
        "elevation": settings.angle_estimated,
        "cross_weight": is_automatic or settings.cross_weight == cross_weight,
    }
    is_chosen |= {name: getattr(settings, name) == value for name, value in _DEFAULTS.items()}
    is_chosen |= {
        name: getattr(settings, name) in usual for name, usual in _limits(settings).items()
    }
    names = [name for name, is_so in is_chosen.items() if is_so]
    names = [name for name in names if getattr(settings, name) is not None]
    return names + ["floor"] * (settings.background is not None)


def _limits(settings: Settings) -> dict[str, list[float]]:
    """Return the values that each limit could have had without the caller's doing."""
    if settings.solver == "primal-dual":
        return {"max_iterations": [5000], "tolerance": [1e-4]}
    if settings.model == "rl-dtv":  # It took 10 iterations where no noise could be measured.
        return {"max_iterations": [60 if settings.psf_fits else 32, 10], "tolerance": [0]}
    before_finish = [_TOLERANCE_BEFORE_FINISH] * (settings.finish is not None)
    return {
        "max_iterations": [50 if settings.model == "htvp-ogs" else 500],
        "tolerance": [_TOLERANCE[settings.dimensions], *before_finish],
    }

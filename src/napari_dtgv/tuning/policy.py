"""Choose the model and the weight, where the caller left them open."""

import math
from collections.abc import Sequence

import numpy as np

from napari_dtgv.core.checks import Array, warn
from napari_dtgv.core.geometry import unit_vector
from napari_dtgv.direction.estimate import Direction, confidence_at, estimate_direction
from napari_dtgv.direction.tensor import runs_along
from napari_dtgv.engine.channel import allowed_models, fit_of
from napari_dtgv.engine.screening import screen
from napari_dtgv.models import MODELS
from napari_dtgv.models.htvp_rules import Rules
from napari_dtgv.settings import Settings
from napari_dtgv.tuning.calibrate import Calibrated
from napari_dtgv.tuning.search import Search, Searching, Style
from napari_dtgv.tuning.too_wide import with_psf_checked
from napari_dtgv.tuning.weight import guess, model_factor

# Below this confidence, one angle for the whole image is not tried. It may still have the lowest
# error, but it combs out the fibres that run another way.
_ONE_DIRECTION = {2: 0.9, 3: 0.65}
_SOME_DIRECTION, _NO_DIRECTION = 0.5, 0.25
_AS_A_GUIDE = 2e-3  # A tolerance.
_LEAST_SIDE = 48  # A smaller image gives no confidence, whatever it shows.


class Policy:
    """For one channel, or for several that the model couples."""

    def __init__(self, planes: Array, channels: Sequence[Calibrated]) -> None:
        """`planes` have NaN in the pixels that are kept out of the fit."""
        self._channels, asked = channels, channels[0].settings
        self._planes, allowed = planes, allowed_models(asked)
        self._automatic = asked.model == "auto" and allowed[0] == "dtgv"
        self._guesses = [
            None if each.settings.fidelity else guess(plane, each.settings)
            for plane, each in zip(self._planes, channels, strict=True)
        ]
        # HTVp-OGS ends at a set iterate and not at a minimum, and its paper has a rule for λ.
        self._weighing = all(self._guesses) and not MODELS[allowed[0]].ends_early
        self.searches = all(each.noisy for each in channels) and (self._weighing or self._automatic)
        self._free = self.searches and self._automatic and self._weighing
        """Whether the result may be more than one plain model's."""
        self._styles = self._plan(allowed)
        self.searches &= self._weighing or len(self._styles) > 1

    def first_guess(self) -> list[Settings]:
        """Complete settings, with no search."""
        return [self._with_strength(each) for each in self._settings(self._styles[0][0])]

    def choose(self) -> Searching[list[Settings]]:
        """Yield the candidates tried so far, at every iteration of the search."""
        weighed, chosen = None, []
        if self.searches:
            search = self.new_search(quick=True)
            found = yield from search.run(self._styles, self._weighing, self._free)
            if self._weighing:
                search.check_outcome()
            found = [self._with_tolerance(self._with_strength(each)) for each in found]
            weighed = search if self._weighing and len(found) == 1 else None
        else:
            found = self.first_guess()
        for plane, settings in zip(self._planes, found, strict=True):
            chosen.append((yield from with_psf_checked(plane, settings, weighed, self._free)))
        return chosen

    def new_search(self, quick: bool) -> Search:
        debris = [each.debris if each else np.inf for each in self._guesses]
        return Search(self._planes, self._settings, self._styles[0][0], debris, quick)

    def _plan(self, allowed: list[str]) -> list[list[Style]]:
        """No direction, one, and local ones, where allowed: each from weak to strong."""
        asked, model = self._channels[0].settings, allowed[0]

        def ever_stronger(style: Style, *cross_weights: float) -> list[Style]:
            if not self._free or asked.cross_weight:
                return [style]
            return [style | {"cross_weight": each} for each in cross_weights]

        if asked.elevation is not None and not isinstance(asked.angle, float):
            raise ValueError("elevation goes with one angle: give that too, in degrees.")
        if isinstance(asked.angle, float) and not asked.angle_estimated:
            _doubt_direction(self._planes, asked, asked.angle)
        if asked.angle is not None or MODELS[model].parameters.get("angle", 0) is not None:
            return [ever_stronger({"model": model}, 0.5, 0.25, 0.12)]
        plain = [[{"model": "tgv"}]] if "tgv" in allowed else []
        if plain and not self.searches:
            return plain
        direction = _direction(self._planes[0], asked)
        straight = {"model": model, "angle": direction.angle, "angle_estimated": True}
        if asked.dimensions == 3:
            straight["elevation"] = direction.elevation
        if _was_automatic(asked) and direction.confidence < _SOME_DIRECTION:
            warn(
                "These settings follow one direction, but this image has none (confidence "
                f"{direction.confidence:.2f}), so the result may show false fibres: let it have "
                "settings of its own."
            )
        if not (self._automatic and self.searches):
            if not _was_automatic(asked):
                _doubt_direction(self._planes, asked, direction.angle, direction.confidence)
            return [[straight]]
        local = ever_stronger({"model": model, "angle": "local"}, 0.25, 0.12)
        if direction.confidence < _ONE_DIRECTION[asked.dimensions]:
            return [*plain, local]
        return [*plain, ever_stronger(straight, 0.25, 0.12, 0.06), local]

    def _settings(self, style: Style) -> list[Settings]:
        """Of each channel, in that style, with the model's defaults and the weight guessed."""
        model, result = MODELS[style["model"]], []
        for plane, channel, first in zip(self._planes, self._channels, self._guesses, strict=True):
            asked = channel.settings
            defaults = {**model.parameters, **model.stopping(asked.solver, asked.dimensions)}
            unset = {key: value for key, value in defaults.items() if getattr(asked, key) is None}
            settings = asked.replace(**unset | style)
            if first and self._free and asked.noise == "auto" and first.level + asked.shift > 0:
                settings = settings.replace(pedestal=first.level + asked.shift)
            if self._free and asked.spacing and asked.axial_weight is None:
                settings = settings.replace(axial_weight=_axial_weight(asked.spacing))
            fidelity = first and first.fidelity * model_factor(settings, len(self._channels))
            if model.in_photons and settings.camera:
                rules = Rules.of(plane, settings.camera, fit_of(settings))
                fidelity = rules.fidelity
                if settings.hessian_weight is None:
                    settings = settings.replace(hessian_weight=rules.hessian_weight)
            result.append(settings.replace(fidelity=asked.fidelity or fidelity))
        return result

    def _with_strength(self, settings: Settings) -> Settings:
        """A weight that was given has been divided already."""
        assert settings.fidelity
        divisor = 1 if self._channels[0].settings.fidelity else settings.strength
        return settings.replace(fidelity=settings.fidelity / divisor)

    def _with_tolerance(self, settings: Settings) -> Settings:
        """Before two passes of the finish, a plane's model is only a guide, and may end sooner."""
        is_guide = settings.finish and settings.finish.two_passes and settings.dimensions == 2
        if is_guide and settings.solver == "admm" and self._channels[0].settings.tolerance is None:
            return settings.replace(tolerance=_AS_A_GUIDE)
        return settings


def _axial_weight(spacing: Sequence[float]) -> float:
    """A thin fibre ends within one step along z, however long that is. So across coarse steps it
    changes less than a slope would, and the differences count with the root of their ratio."""
    return math.sqrt(max(spacing[0] / spacing[-1], 1))


def _direction(image: Array, settings: Settings) -> Direction:
    # As a channel, so that an image of three columns is not taken for colour.
    return estimate_direction(
        image[None], channel_axis=0, dimensions=settings.dimensions, spacing=settings.spacing
    )


def _was_automatic(settings: Settings) -> bool:
    """Whether `auto` chose their model. Stored settings say so only by having a finish."""
    return settings.finish is not None


def _doubt_direction(
    planes: Array, asked: Settings, angle: float, confidence: float | None = None
) -> None:
    """Warn where one direction is forced on an image that does not have it."""
    grey = planes.mean(axis=0)
    if asked.cross_weight == 1 or min(grey.shape[-2:]) < _LEAST_SIDE:
        return
    if confidence is None and asked.dimensions == 3:
        found = _direction(grey, asked)
        confidence = (
            found.confidence * np.dot(found.vector, unit_vector(angle, asked.elevation or 0)) ** 20
        )
    if confidence is None:
        confidence = 1 if runs_along(grey, angle) else confidence_at(grey, angle)
    if confidence < _NO_DIRECTION:
        warn(
            f"The restoration follows {angle:.1f}°, but little in this image runs that way "
            f"(confidence {confidence:.2f}), so the result may show false fibres. Leave the model "
            "and the angle automatic, or use local directions."
        )


def plane_direction(plane: Array, settings: Settings) -> Direction | None:
    """The direction of one plane of a stack. None if `auto` took one, and this plane has none."""
    (fitted,) = screen(plane[None], [settings]).usable()
    if np.isnan(fitted).all():
        return None
    direction = _direction(fitted, settings)
    is_doubtful = direction.confidence < _SOME_DIRECTION
    return None if is_doubtful and _was_automatic(settings) else direction


def for_plane(settings: Settings, number: int) -> Settings:
    """A plane without one direction gets local ones, which find none in an empty plane either."""
    if not settings.angles:
        return settings
    one = {"angles": (), "elevations": ()}
    if (angle := settings.angles[number]) is not None:
        elevation = settings.elevations[number] if settings.elevations else None
        return settings.replace(angle=angle, elevation=elevation, **one)
    local = settings.replace(angle="local", elevation=None, **one)
    factor = model_factor(local, 1) / model_factor(settings, 1)
    finish = settings.finish and settings.finish.replace(fidelity=factor * settings.finish.fidelity)
    return local.replace(fidelity=factor * (settings.fidelity or 1), finish=finish)

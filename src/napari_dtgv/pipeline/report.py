"""A restoration in words, for the command line and the viewer alike."""

import math

from napari_dtgv.direction.estimate import Direction
from napari_dtgv.models import MODELS
from napari_dtgv.pipeline.results import Result
from napari_dtgv.settings import Settings


def choices(settings: Settings) -> str:
    """Resolved settings in a phrase: "DTGV at 20.0°, weight 3.25"."""
    weights: dict[str, list[str]] = {}
    for channel in settings.channels or [settings]:
        weights.setdefault(_model(channel), []).append(f"{channel.fidelity:.3g}")
    return "; ".join(f"{model}, weight {' / '.join(each)}" for model, each in weights.items())


def _model(settings: Settings) -> str:
    angle = "" if settings.angle is None else " along local directions"
    if isinstance(settings.angle, float):
        angle = f" at {settings.angle:.1f}°"
    return f"{settings.model.upper()}{angle}"


def outcome(result: Result) -> str:
    count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    if result.converged:
        return f"Converged in {count}"
    as_planned = MODELS[_first_channel(result.settings).model].ends_early
    return f"Ended after {count}" if as_planned else f"Not converged after {count}"


def progress(result: Result) -> float:
    """From 0 to 1 and never back: how far the run has come towards either of its two ends."""
    settings, first = _first_channel(result.settings), result.history[0].unrest
    done = result.iterations / (settings.max_iterations or 1)
    if settings.tolerance and first > settings.tolerance:
        least = max(min(record.unrest for record in result.history), settings.tolerance)
        # Squared, since the last digits take the most iterations.
        done = max(done, (math.log(first / least) / math.log(first / settings.tolerance)) ** 2)
    return 1.0 if result.converged else min(done, 1.0)


def _first_channel(settings: Settings) -> Settings:
    return settings.channels[0] if settings.channels else settings


def verdict(direction: Direction) -> str:
    """The confidence of an estimate, and what it means where it is low."""
    doubt = "" if direction.confidence >= 0.5 else ": there is no single direction"
    return f"confidence {direction.confidence:.2f}{doubt}"

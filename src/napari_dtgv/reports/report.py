"""A restoration in words, for the command line and the viewer alike."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

from napari_dtgv.core.checks import Array, size
from napari_dtgv.core.picture import Picture
from napari_dtgv.destripe.kinds import Stripes
from napari_dtgv.direction.estimate import Direction
from napari_dtgv.direction.majority import SOME_DIRECTION
from napari_dtgv.models import MODELS
from napari_dtgv.optics.psf import focal_plane, fwhm, width
from napari_dtgv.pipeline.results import Result
from napari_dtgv.settings import Settings
from napari_dtgv.simulation import metrics

ONLY_NOISE = 0.8, 1.05
"""The misfit of a result from which only noise was removed. Any fit takes up a part of the noise,
and the camera is measured to a few percent."""

_GAUSSIAN = 30  # From this read noise in photons, the gain is too uncertain to mean much.
_SCORES = {"RMSE": "{:.4g}", "PSNR": "{:.2f} dB", "ISNR": "{:+.2f} dB", "MSSIM": "{:.3f}"}


def in_short(settings: Settings, picture: Picture) -> str:
    """Say in one plain sentence what was done to a picture, in nm if its pixel size is known."""
    channels = settings.channels or [settings]
    widths = sorted(fwhm(focal_plane(x.psf.values))[-1] for x in channels if x.psf)
    scale, unit = (picture.pixel_size_nm[1], "nm") if picture.pixel_size_nm else (1, "pixels")
    sizes = " to ".join(dict.fromkeys(figure(scale * x, 2) for x in (*widths[:1], *widths[-1:])))
    blur = f" and blur (the PSF's FWHM is {sizes} {unit})" if widths else ""
    ways = dict.fromkeys(map(_following, channels))
    way = "the directions in each channel" if len(ways) > 1 else next(iter(ways))
    where = " in 3D" * (settings.dimensions == 3) + " across time" * (
        settings.time_axis is not None
    )
    stripes = ", stripes" * any(isinstance(each.stripes, float) for each in channels)
    stripes = stripes if blur else stripes.replace(",", " and")
    return f"Removed noise{stripes}{blur}{where}{f', following {way}' if way else ''}."


def in_one_sentence(result: Result) -> str:
    """Say what a result is."""
    done, count = in_short(result.settings, Picture(None)), len(result.warnings)
    warnings = f", with {count} warning{'s' * (count > 1)}" * bool(count)
    return f"{done[:-1]}, in an image of {size(result.image.shape)}{warnings}."


def misfit(value: float | None) -> str:
    """Say what the last misfit of a run means."""
    if value is None:
        return ""
    meaning = "only noise was removed"
    if value < ONLY_NOISE[0]:
        meaning = "some noise was kept"
    elif value > ONLY_NOISE[1]:
        meaning = "detail was removed too, or the PSF or the camera does not fit"
    return f"The residual is {value:.2f} times the noise, as when {meaning}."


def stripes_in_words(channels: Sequence[Stripes | None]) -> str:
    """Say in a sentence which stripes were removed from the channels of an image."""
    kinds = (
        f"{'shadows' if each.are_shadows else 'stripes'} at {each.angle:.1f}°"
        for each in filter(None, channels)
    )
    return f"Removed {' and '.join(dict.fromkeys(kinds)) or 'no stripes'}."


def _following(settings: Settings) -> str:
    if isinstance(settings.angle, float) and not settings.angles:
        return f"fibres that run at {round(settings.angle)}°"
    if settings.angles:
        return "the direction of each plane"
    return "" if settings.angle is None else "local directions"


def summary(settings: Settings) -> str:
    """Sum up settings in a phrase: "Local directions (DTGV), 2.1 counts per photon, weight 14"."""
    if settings.channels:
        each = enumerate(map(summary, settings.channels), 1)
        return ". ".join(f"Channel {n}: {text[0].lower()}{text[1:]}" for n, text in each)
    finished = settings.finish and settings.finish.shares
    parts = (
        f"{direction(settings)} ({settings.model.upper()}{' in 3D' * (settings.dimensions == 3)})",
        _noise(settings),
        f"a blur of σ = {width(settings.psf):.1f} pixels" if settings.psf else "",
        f"stripes at {settings.stripes:.1f}° removed"
        if isinstance(settings.stripes, float)
        else "",
        _background(settings),
        f"weight {weight(settings)}",
        "with a Wiener finish" if finished else "",
        "" if settings.time_axis is None else "across time",
    )
    return ", ".join(filter(None, parts))


def weight(settings: Settings) -> str:
    """Give one channel's λ, or its range where the planes of a stack have weights of their own."""
    weights = settings.fidelities or [settings.fidelity or 0]
    ends = dict.fromkeys(figure(each, 3) for each in (min(weights), max(weights)))
    piece = "plane" if settings.dimensions == 2 else "volume"
    return " to ".join(ends) + f" from {piece} to {piece}" * (len(ends) > 1)


def direction(settings: Settings) -> str:
    if settings.angles:
        return f"One direction in each {'plane' if settings.dimensions == 2 else 'volume'}"
    if isinstance(settings.angle, float):
        return f"One direction at {line(settings.angle, settings.elevation)}"
    return "No direction" if settings.angle is None else "Local directions"


def line(angle: float, elevation: float | None) -> str:
    return f"{angle:.1f}°" + ("" if elevation is None else f" and an elevation of {elevation:.1f}°")


def _background(settings: Settings) -> str:
    if not (settings.background_estimated and settings.background):
        return ""
    return f"a background of {figure(settings.background, 3)} counts taken out"


def in_specimen(settings: Settings, picture: Picture) -> list[str]:
    """Return a sentence for each direction that pixels with unequal sides bend."""
    if settings.dimensions == 3:  # Its angles are the specimen's already.
        return []
    angles = dict.fromkeys(each.angle for each in settings.channels or [settings])
    turned = ((a, picture.angle_in_specimen(a)) for a in angles if isinstance(a, float))
    return [
        f"The pixels are not square: {angle:.1f}° on their grid is {true:.1f}° in the specimen."
        for angle, true in turned
        if true is not None
    ]


def _noise(settings: Settings) -> str:
    camera = settings.camera
    if camera is None or settings.noise != "auto":
        return ""
    smear = [word for word, c in zip(("columns", "rows"), camera.correlation, strict=True) if c]
    along = f", noise correlated along {' and '.join(smear)}" if smear else ""
    if camera.read_noise > _GAUSSIAN * camera.gain:
        return f"noise of {figure(camera.read_noise, 2)} counts{along}"
    return f"{figure(camera.gain, 2)} counts per photon{along}"


def figure(value: float, digits: int) -> str:
    """Write a number rounded to these digits, with no exponent where a person would write none."""
    return f"{float(f'{value:.{digits}g}'):g}"


def outcome(result: Result) -> str:
    count = f"{result.iterations} iteration{'s' * (result.iterations != 1)}"
    method = MODELS[_first_channel(result.settings).model].method
    if result.converged and not method.has_run_its_course(result.iterations):
        return f"Converged in {count}"
    return f"Not converged after {count}" if method.seeks_minimum else f"Ended after {count}"


def _first_channel(settings: Settings) -> Settings:
    return settings.channels[0] if settings.channels else settings


def verdict(direction: Direction) -> str:
    """Return the confidence of an estimate, and what it means where it is low."""
    words = f"confidence {direction.confidence:.2f}"
    if direction.families:
        each = (f"{share:.0%} at {angle:.0f}°" for angle, share in direction.families)
        return f"{words}: there are two families of fibres, {' and '.join(each)}"
    return f"{words}: there is no single direction" if is_doubtful(direction) else words


def is_doubtful(direction: Direction) -> bool:
    """Tell whether too few of the fibres run along an estimate for it to be their direction."""
    return bool(direction.families) or direction.confidence < SOME_DIRECTION


def scores(
    image: Array, truth: Array, observed: Array, channel_axis: int | None
) -> dict[str, float]:
    found = {
        "RMSE": metrics.rmse(image, truth),
        "PSNR": metrics.psnr(image, truth),
        "ISNR": metrics.isnr(image, truth, observed),
    }
    with suppress(ValueError):  # Too small for its window. The other three still hold.
        found["MSSIM"] = metrics.mssim(image, truth, channel_axis=channel_axis)
    return found


def scored(found: Mapping[str, float]) -> str:
    return ", ".join(f"{name} {_SCORES[name].format(value)}" for name, value in found.items())

"""`Settings`: the public and stored form of a request, and of the plan that was chosen for it."""

import math
from contextlib import suppress
from typing import Annotated, Any, Literal, Self, cast, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from napari_dtgv.core.angle_map import AngleMap, StoredArray
from napari_dtgv.core.checks import Array, as_numbers
from napari_dtgv.core.geometry import Boundary, checked_spacing
from napari_dtgv.core.notices import Refusal
from napari_dtgv.core.revisions import LATEST, Revisions
from napari_dtgv.core.statistics import wrap_angle
from napari_dtgv.core.validated import NonNegative, Positive, Validated
from napari_dtgv.corrections.verdicts import FLAWS, Flaw
from napari_dtgv.destripe.find import checked_angle
from napari_dtgv.finish import Finish
from napari_dtgv.models.problem import Noise, Solver
from napari_dtgv.noise.camera import Camera
from napari_dtgv.optics.microscope import Microscope
from napari_dtgv.optics.psf import Psf


def _angle(angle: Any) -> Any:
    if isinstance(angle, AngleMap) or (isinstance(angle, str) and angle == "local"):
        return angle
    if isinstance(angle, str):
        try:
            angle = float(angle)
        except ValueError:
            raise Refusal(
                "bad_argument", f"angle must be degrees or 'local', not {angle!r}."
            ) from None
    degrees = as_numbers(angle, "angle")
    if not np.isfinite(degrees).all():
        raise Refusal("bad_argument", "angle must be finite, but it holds NaN or infinity.")
    if degrees.ndim == 0:
        return wrap_angle(float(degrees))
    return AngleMap.of(degrees)


def _odd(side: int, info: ValidationInfo) -> int:
    if side % 2 == 0:
        raise Refusal("bad_argument", f"{info.field_name} must be odd, not {side}.")
    return side


def _psf(values: Any) -> Psf:
    return values if isinstance(values, Psf) else Psf(values)


def _rows(psf: Psf) -> Any:
    return _nested(psf.values)


def _nested(values: Array) -> tuple[Any, ...]:
    return tuple(values.tolist() if values.ndim == 1 else map(_nested, values))


def _stripes(angle: Any) -> Any:
    return checked_angle(angle, "stripes")


def _spacing(steps: Any) -> Any:
    return None if steps is None else checked_spacing(steps)


def _frame(values: Any, info: ValidationInfo) -> Any:
    if values is None or isinstance(values, StoredArray):
        return values
    frame = as_numbers(values, str(info.field_name))
    if frame.ndim != 2:
        raise Refusal("bad_argument", f"In settings, {info.field_name} must be one plane.")
    return StoredArray.of(frame)


_Frame = Annotated[StoredArray | None, BeforeValidator(_frame)]

_Choice = Literal[
    "psf", "fitted_microscope", "psf_fits", "haze_share", "model", "noise", "camera", "ceiling",
    "no_light", "pedestal", "brightness", "background", "floor", "fidelity", "angle", "elevation",
    "cross_weight", "balance", "hessian_weight", "exponent", "group_size", "patch_size",
    "search_size", "neighbours", "finish", "axial_weight", "max_iterations", "tolerance", "tile",
    "stripes",
]  # fmt: skip
_RECORDS = "chosen", "fidelities"  # They tell of a run, and have no effect on its replay.
CHOICES: tuple[str, ...] = get_args(_Choice)
"""The fields whose value napari-dtgv may choose."""


class Settings(Validated):
    """The arguments of `restore`. Those of a result hold every choice that was made for it.

    In settings that you write yourself, None leaves a choice to be made.
    """

    psf: Annotated[Psf, PlainValidator(_psf), PlainSerializer(_rows)] | None = Field(
        default=None, repr=False
    )
    light_kept: Annotated[float, Field(gt=0, le=1)] | None = None
    """The share of a 3D PSF's light that `psf` holds, after it was cut to fit the volume."""
    microscope: Microscope | None = None
    """The optics that `psf` was computed from, as they were given."""
    fitted_microscope: Microscope | None = None
    """The optics with the `medium` and `depth_um` that were estimated. A depth of 0 is none."""
    psf_fits: bool = True
    """False where the PSF explained the volume only in part, which was deblurred with caution."""
    haze_share: Annotated[float, Field(ge=0, le=1)] | None = None
    """The share of a widefield PSF's far haze that RL-DTV computes. It filters the rest away."""
    model: str = "auto"
    noise: Noise = "auto"
    camera: Camera | None = None
    ceiling: float | None = None
    """The value at which the detector saturated, if it did."""
    fill: bool = True
    """Whether patches of zeros at which the image ends abruptly count as missing."""
    corrections: bool | None = None
    """Whether flicker, stripes, warm pixels and blank planes are sought and corrected. By default
    they are."""
    forced: tuple[Flaw, ...] = ()
    """The flaws that are corrected even where the data leave a doubt, as `corrections` names."""
    stripes: Annotated[float | Literal["auto"] | None, BeforeValidator(_stripes)] = None
    """The angle of the stripes that are removed first. With `auto` they are sought."""
    flat: _Frame = Field(default=None, repr=False)
    dark: _Frame = Field(default=None, repr=False)
    no_light: Annotated[float, Field(allow_inf_nan=False)] | None = None
    """The level above which flicker or a flat field was judged, if either was."""
    pedestal: Positive | None = None
    """A height that is added to s while λ is doubled, so that data so high weigh as before."""
    brightness: Positive | None = None
    """The level above the background that RL-DTV takes as typical. Without it, that is the mean."""
    background: float | None = None
    """The level that is taken off. Only an estimated one may be below 0, as some offsets are."""
    background_estimated: bool = False
    floor: float | None = None
    """The least value of the result. Without a floor, that is the level of no light, −s."""
    floor_estimated: bool = False
    """Whether the floor is a deblurred plane's own background. Without a floor, it is estimated."""
    fidelity: Positive | None = None
    """The weight λ as it stands in the objective. `strength` has already divided it."""
    fidelities: tuple[Positive, ...] = Field(default=(), repr=False)
    """The weight that each plane of a stack got, in C order, where they are not all the same. It is
    a record: the dim planes are found again in each image."""
    strength: Positive = 1
    angle: Annotated[float | Literal["local"] | AngleMap, BeforeValidator(_angle)] | None = None
    angle_estimated: bool = False
    angles: tuple[float | None, ...] = ()
    """The angle estimated in each plane of a stack, in C order. None is a plane without one."""
    elevation: Annotated[float, Field(ge=-90, le=90)] | None = None
    elevations: tuple[float, ...] = ()
    """The elevation that goes with each of the `angles`, in a series of volumes."""
    cross_weight: Annotated[float, Field(gt=0, le=1)] | None = None
    balance: Annotated[float, Field(gt=0, lt=1)] | None = None
    hessian_weight: NonNegative | None = None
    exponent: Annotated[float, Field(gt=0, le=1)] | None = None
    group_size: Annotated[int, Field(ge=1, le=15)] | None = None
    patch_size: Annotated[int, Field(ge=1, le=31), AfterValidator(_odd)] | None = None
    search_size: Annotated[int, Field(ge=3, le=51), AfterValidator(_odd)] | None = None
    neighbours: Annotated[int, Field(ge=1, le=100)] | None = None
    finish: Finish | None = None
    dimensions: Literal[2, 3] = 2
    spacing: Annotated[tuple[float, float, float] | None, BeforeValidator(_spacing)] = None
    axial_weight: Positive | None = None
    """A factor on the differences along z, on top of the spacing's. Only `auto` sets it."""
    time_axis: int | None = None
    boundary: Boundary = "open"
    solver: Solver = "admm"
    max_iterations: Annotated[int, Field(ge=1)] | None = None
    tolerance: NonNegative | None = None
    tile: Annotated[int, Field(ge=32)] | None = None
    chosen: dict[_Choice, PositiveInt] | None = Field(default=None, repr=False)
    """The fields that napari-dtgv chose, each with the revision of the algorithm that chose it. The
    caller gave the others. It is None in settings that you write yourself."""
    revisions: Revisions | None = Field(default=None, repr=False)
    """The revisions of the algorithms that the weight holds for. With None, they are the latest."""
    channels: tuple["Settings", ...] = ()
    """The settings of each channel, where there are several."""

    @model_validator(mode="before")
    @classmethod
    def _same_line(cls, values: Any) -> Any:
        """Flip the elevation where wrapping the angle into (−90, 90] reverses the line's sense."""
        if isinstance(values, dict):
            angle, elevation = values.get("angle"), values.get("elevation")
            if isinstance(angle, str):
                with suppress(ValueError):
                    angle = float(angle)
            are_numbers = isinstance(angle, int | float) and isinstance(elevation, int | float)
            if are_numbers and (90 - cast(float, angle)) % 360 >= 180:
                return values | {"elevation": -cast(float, elevation)}
        return values

    @model_validator(mode="before")
    @classmethod
    def _with_forced_flaws(cls, values: Any) -> Any:
        """Read `corrections` that name flaws as those that are `forced`."""
        named = values.get("corrections") if isinstance(values, dict) else None
        named = [named] if isinstance(named, str) and named in FLAWS else named
        if not isinstance(named, set | frozenset | list | tuple):
            return values
        if unknown := [each for each in named if each not in FLAWS]:
            raise Refusal(
                "bad_argument", f"corrections can name {', '.join(FLAWS)}, but not {unknown[0]!r}."
            )
        return values | {"corrections": True, "forced": sorted(set(named))}

    @model_validator(mode="after")
    def _has_a_background(self) -> Self:
        if (self.background or 0) < 0 and not self.background_estimated:
            raise Refusal(
                "bad_argument",
                f"background must be greater than or equal to 0, not {self.background:g}.",
            )
        return self

    @property
    def shift(self) -> float:
        """The s of KL(Au + s, b + s). The Gaussian term is its limit, so there it is infinite."""
        if self.noise == "gaussian":
            return math.inf
        return self.camera.shift if self.noise == "auto" and self.camera else 0.0

    def __eq__(self, other: object) -> bool:
        """Compare what the settings do to an image, whoever chose them."""
        return isinstance(other, Settings) and self._treatment() == other._treatment()

    def __hash__(self) -> int:
        return hash(self._treatment())

    def _treatment(self) -> tuple[Any, ...]:
        values = dict(self) | {"revisions": self.revisions or LATEST}
        return tuple(values[name] for name in Settings.model_fields if name not in _RECORDS)

    def replace(self, **changes: Any) -> Self:
        """Return a checked copy with these values changed, which are then no longer `chosen`."""
        changed = super().replace(**changes)
        if "chosen" in changes or not self.chosen:
            return changed
        given = [name for name in changes if getattr(changed, name) != getattr(self, name)]
        return changed.replace(chosen={k: v for k, v in self.chosen.items() if k not in given})

    def recipe(self) -> Self:
        """Return the same treatment for another specimen, without this one's estimates."""
        direction = {"angle": None, "elevation": None} if self.angle_estimated else {}
        background: dict[str, Any] = {}
        if self.background_estimated:  # Today's estimate is meant for today's deblurring.
            revisions = self.revisions and self.revisions.replace(deblurring=LATEST.deblurring)
            background = {"background": None, "floor": None, "revisions": revisions}
        if self.revisions:  # Another specimen has no pixels to keep, and may look like a flaw.
            revisions = background.get("revisions", self.revisions)
            background["revisions"] = revisions.replace(corrections=LATEST.corrections)
        if self.floor_estimated:
            background["floor"] = None
        stripes = {"stripes": "auto"} if "stripes" in (self.chosen or ()) else {}
        return self.replace(
            **direction | background | stripes,
            fitted_microscope=None,
            no_light=None,
            background_estimated=False,
            angle_estimated=False,
            fidelities=(),
            angles=(),
            elevations=(),
            channels=tuple(channel.recipe() for channel in self.channels),
        )

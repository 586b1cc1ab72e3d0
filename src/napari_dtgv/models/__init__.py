"""The table of models. Each family's file holds its objective, its splitting and its kernels."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from napari_dtgv.models import papers
from napari_dtgv.models.method import Method
from napari_dtgv.models.multiplicative_method import MultiplicativeMethod
from napari_dtgv.models.splitting_method import NEIGHBOURS, SplittingMethod

FOR_VOLUMES = "rl-dtv"
"""The model with which `auto` deblurs a volume, and judges its PSF and its background."""


@dataclass(frozen=True)
class Model:
    """One line of the table: a regulariser, and the method that solves it."""

    method: Method
    in_words: str
    """The model's name in a paper's methods."""
    papers: tuple[str, ...]
    good_for: str
    parameters: Mapping[str, Any]
    """The model's own parameters and their defaults. None is chosen from the image."""
    weight: float = 1
    """The model's best λ relative to TGV's, before any direction is counted. It only starts the
    search, which then walks by octaves."""
    in_3d: bool = True
    couples_channels: bool = False
    has_pilot: bool = True
    """Whether its local directions come from a first restoration, and not from the data."""
    straight_power: float = 0.5
    """Under one direction, the best λ goes with this power of the cross weight."""
    scales_along: bool = False
    """Whether a direction raises the cost along the fibres, instead of lowering that across."""

    @property
    def has_photon_rules(self) -> bool:
        """Whether the model's parameters follow the photon count, by `htvp_rules`."""
        return "hessian_weight" in self.parameters


# The default parameters are those of the papers.
_SECOND_ORDER = {"balance": 2 / 3}
_ONE_DIRECTION = {"angle": None, "cross_weight": 0.25}
_LOCAL_DIRECTIONS = {"angle": "local", "cross_weight": 0.25}
_GROUPS = {"hessian_weight": None, "exponent": 0.1, "group_size": 3}
_NONLOCAL = {"patch_size": 7, "search_size": 11, "neighbours": NEIGHBOURS}

_convex = partial(SplittingMethod, solvers=("admm", "primal-dual"), resumes=True)
_tgv = partial(Model, _convex("tgv.Tgv"), straight_power=1.1)
_tv = partial(Model, _convex("tv.Tv"))
_stv = partial(
    Model,
    SplittingMethod("stv.Stv", bytes_per_neighbour=28),  # It holds a gradient for each neighbour.
    in_3d=False,
    couples_channels=True,
    has_pilot=False,
    scales_along=True,
)

MODELS = {
    "dtgv": _tgv(
        "directional total generalised variation",
        (papers.KL_DTGV, papers.DTGV),
        "Fibres, straight or curved.",
        _ONE_DIRECTION | _SECOND_ORDER,
    ),
    "tgv": _tgv(
        "second-order total generalised variation",
        (papers.KL_DTGV,),
        "Any specimen: it favours no direction.",
        _SECOND_ORDER,
    ),
    "dtv": _tv(
        "directional total variation",
        (papers.DTGV,),
        "Fibres of even brightness and sharp edges.",
        _ONE_DIRECTION,
        weight=2.7,
    ),
    "tv": _tv("total variation", (papers.DTGV,), "Flat regions with sharp edges.", {}, weight=2.4),
    "htvp-ogs": Model(
        # The result of the paper is the fiftieth iterate.
        SplittingMethod("htvp_ogs.HtvpOgs", iterations=50, seeks_minimum=False),
        "overlapping group sparsity with nonconvex second-order variation",
        (papers.HTVP_OGS,),
        "Smooth shading, 100 to 350 photons.",
        _GROUPS,
        in_3d=False,
    ),
    "stv": _stv(
        "structure tensor total variation",
        (papers.NLADSTV,),
        "Colour, or channels that share their edges.",
        {},
        weight=3.6,
    ),
    "adstv": _stv(
        "direction-guided structure tensor total variation",
        (papers.NLADSTV,),
        "Colour, with lines in many directions.",
        _LOCAL_DIRECTIONS,
        weight=4.2,
    ),
    "nlstv": _stv(
        "nonlocal structure tensor total variation",
        (papers.NLADSTV,),
        "Textures that repeat, grey or in colour.",
        _NONLOCAL,
        weight=5.3,
    ),
    "nladstv": _stv(
        "nonlocal direction-guided structure tensor total variation",
        (papers.NLADSTV,),
        "Repeating lines in many directions.",
        _LOCAL_DIRECTIONS | _NONLOCAL,
        weight=6.3,
    ),
    FOR_VOLUMES: Model(
        MultiplicativeMethod(),
        "directional total variation within accelerated Richardson–Lucy iterations",
        (papers.RICHARDSON, papers.LUCY, papers.DTGV),
        "Z stacks, also where the PSF is not exact.",
        _LOCAL_DIRECTIONS | {"cross_weight": 0.12},
    ),
}

PARAMETERS = tuple(dict.fromkeys(name for model in MODELS.values() for name in model.parameters))
"""The settings that some models have and others lack."""

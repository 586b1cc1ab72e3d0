"""Over-relaxed ADMM for  min Σᵢ gᵢ(zᵢ)  subject to  zᵢ = Hᵢx.

Each constraint has its own penalty ρᵢ and a scaled multiplier μᵢ. With vᵢ = zᵢ + μᵢ,
one iteration is (14)–(16) of di Serafino, Landi and Viola (2021):

    x  = argmin Σᵢ ρᵢ‖Hᵢx − (2zᵢ − vᵢ)‖²
    vᵢ = vᵢ + relaxation · (Hᵢx − zᵢ)
    zᵢ = prox of gᵢ/ρᵢ at vᵢ

A split keeps z and the target t = 2z − v = z − μ, so that the step in x reads only one array.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Protocol

import numpy as np

from napari_dtgv.core.checks import Array
from napari_dtgv.solvers.buffers import Zeros
from napari_dtgv.solvers.compiled import inlined, kernel
from napari_dtgv.solvers.threads import for_bands

State = tuple[Array, Array, Array, np.float32, bool]
"""A split as kernels take it: t, z, the sums of each row, the relaxation, and `is_anchored`."""

_TINY = 1e-30
_RELAXATION = 1.7  # Over-relaxation converges below 2, and is usually fastest from 1.5 to 1.8.
_LARGEST_CHANGE = 3  # A penalty changes by at most this factor at a time.


# Penalties change ever more rarely, and at last never, so ADMM's proof of convergence holds.
_ADAPT_AT = frozenset({6, 9, 12} | {n << doublings for n in (16, 24) for doublings in range(6)})


class Split:
    """One constraint z = Hx. Its arrays are (rows, components, columns), so that a kernel
    reads each as one stream.

    With a `gain`, the penalty follows gain · ‖multiplier‖/‖z‖ within `limits`. ADMM is fastest
    where z and μ are of one size, and that ratio differs a thousandfold between images.
    """

    def __init__(
        self,
        start: Array,
        penalty: float,
        gain: float = 0,
        limits: tuple[float, float] = (0, 1e3),
        zeros: Zeros = np.zeros,
    ) -> None:
        self.z = np.ascontiguousarray(start)
        self.t = zeros(start.shape, start.dtype)
        """The target z − μ. Between `relax` and `settle`, a row holds v in its place."""
        self.t[:] = start
        self.penalty, self._gain, self._limits = penalty, gain, limits
        self.relaxation = _RELAXATION
        self.script: Sequence[float] | None = None
        """The penalty of each iteration, to follow in place of adapting it. The last one stays."""
        self.is_anchored = True
        """Whether z is part of the target. A solver may want the multiplier alone."""
        # Summed by row and added up later, so that no result depends on the number of cores.
        self._sums = np.zeros((len(start), 4))

    @property
    def state(self) -> State:
        return self.t, self.z, self._sums, np.float32(self.relaxation), self.is_anchored

    def squares(self) -> Array:
        """Return ‖Hx − z‖², ‖z − the z before‖², ‖z‖² and ‖μ‖² of the last iteration."""
        return self._sums.sum(axis=0)

    def hold(self, penalty: float) -> None:
        """Keep to this penalty, and do not over-relax. Call this before the first iteration."""
        self.penalty, self._gain, self.relaxation = penalty, 0, 1

    def adapt(self, iteration: int) -> None:
        if self.script is not None:
            penalty = self.script[iteration] if iteration < len(self.script) else self.penalty
        elif self._gain and iteration in _ADAPT_AT:
            _, _, value, multiplier = self.squares()
            factor = self._gain * math.sqrt(multiplier / (value + _TINY))
            factor = np.clip(factor, 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
            penalty = float(np.clip(self.penalty * factor, *self._limits))
        else:
            return
        if penalty == self.penalty:
            return
        self._rescale(self.penalty / penalty)
        self.penalty = penalty

    def take(self, other: "Split", penalty: float, share: float) -> None:
        """Start from another split's z, and from this share of its multiplier.

        Call this before the first iteration.
        """
        self.z[:], self.t[:] = other.z, other.t
        self._rescale(share * other.penalty / penalty)
        self.penalty = penalty

    def _rescale(self, factor: float) -> None:
        """Multiply μ."""
        t, z = (each.reshape(len(each), -1) for each in (self.t, self.z))
        for_bands(_rescale, t.shape, t, z, np.float32(factor))


class Splitting(Protocol):
    """A problem in ADMM's form."""

    splits: list[Split]

    def solve(self) -> None:
        """Update x."""

    def update(self) -> None:
        """Update every v and z, through `relax` and `settle`."""


def admm(problem: Splitting) -> Iterator[tuple[float, float]]:
    """Iterate without end, and yield the relative primal and dual residuals."""
    for iteration in count(1):
        problem.solve()
        problem.update()
        yield residuals(problem.splits)
        for split in problem.splits:
            split.adapt(iteration)


def residuals(splits: Sequence[Split]) -> tuple[float, float]:
    """Return ‖Hx − z‖ and the change of z, each divided by ‖v‖, in the norm that the penalties
    weigh.
    """
    primal, dual, value, multiplier = np.sum([s.penalty * s.squares() for s in splits], axis=0)
    # On a flat image v is nothing but rounding error, so it counts as at least 1e-3 per pixel.
    scale = max(value + multiplier, 1e-6 * splits[0].penalty * splits[0].t.size)
    return math.sqrt(primal / scale), math.sqrt(dual / scale)


@kernel
def _rescale(first: int, stop: int, t: Array, z: Array, factor: float) -> None:
    for i in range(first, stop):
        for j in range(t.shape[1]):
            t[i, j] = z[i, j] + factor * (t[i, j] - z[i, j])


@inlined
def relax(state: State, i: int, hx: Array, point: Array) -> None:
    """Move row i of v towards Hx, and copy it to `point`, ready for the prox."""
    t, z, _, relaxation, _ = state
    for k in range(t.shape[1]):
        for j in range(t.shape[2]):
            old = z[i, k, j]
            t[i, k, j] = point[k, j] = old + (old - t[i, k, j]) + relaxation * (hx[k, j] - old)


@inlined
def settle(state: State, i: int, hx: Array, prox: Array) -> None:
    """Take `prox` as row i of z, give that row its new target, and sum its residuals."""
    t, z, sums, _, _ = state
    primal = dual = value = multiplier = np.float32(0)
    for k in range(t.shape[1]):
        for j in range(t.shape[2]):
            new = prox[k, j]
            mu = t[i, k, j] - new
            primal += (hx[k, j] - new) ** 2
            dual += (z[i, k, j] - new) ** 2
            value += new**2
            multiplier += mu**2
            z[i, k, j], t[i, k, j] = new, new - mu
    sums[i, 0], sums[i, 1], sums[i, 2], sums[i, 3] = primal, dual, value, multiplier


@inlined
def target(state: State, k: int, i: int, j: int) -> float:
    """Return z − μ at one place, which the next Hx should come close to. Unanchored, it is −μ."""
    t, z, _, _, is_anchored = state
    return t[i, k, j] if is_anchored else t[i, k, j] - z[i, k, j]

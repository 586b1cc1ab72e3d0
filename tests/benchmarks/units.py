"""The FFT unit, in which speed is stated, so that figures carry from one machine to another."""

import time

import numpy as np
import scipy.fft

from napari_dtgv.solvers.threads import CORES


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def fft_unit(shape=(512, 512)):
    """The best time of four rfft2 and four irfft2 in float32, on all cores."""
    np.ones(6_000_000, np.float32)  # Once it has freed this, malloc keeps its pages.
    field = np.random.default_rng(0).random(shape, np.float32)

    def transforms():
        for _ in range(4):
            scipy.fft.irfft2(scipy.fft.rfft2(field, workers=CORES), shape, workers=CORES)

    return min(seconds(transforms) for _ in range(30))


def volume_unit(shape):
    """The best time of five rfftn and five irfftn of that shape, likewise."""
    field = np.random.default_rng(0).random(shape, np.float32)

    def transforms():
        for _ in range(5):
            scipy.fft.irfftn(scipy.fft.rfftn(field, workers=CORES), shape, workers=CORES)

    return min(seconds(transforms) for _ in range(10 if field.size < 1e8 else 3))


class Figure(float):
    """The median of several runs. It prints with their range."""

    def __new__(cls, runs):
        figure = super().__new__(cls, np.median(runs))
        figure.runs = runs
        return figure

    def __format__(self, form):
        return f"{float(self):{form}} ({min(self.runs):{form}} to {max(self.runs):{form}})"


def in_units(call, rounds=5, unit=fft_unit):
    """The time of `call` over the unit. They take turns, so both meet the same load."""
    call()
    return Figure([seconds(call) / unit() for _ in range(rounds)])


class Verdicts:
    """Prints each figure beside its limit, and remembers whether all held."""

    def __init__(self):
        self.all_held = True

    def __call__(self, text, held):
        print(f"{text}  {'ok' if held else 'MISSED'}", flush=True)
        self.all_held &= bool(held)

"""Volumes and time series: `python3 dev.py benchmark volumes [PART]`."""

import sys
import tracemalloc
from functools import partial

import numpy as np
from benchmarks.units import Figure, Verdicts, seconds, volume_unit
from reference import VOLUMES, VOXEL, load, moving_series, stack_of, volume_case
from scipy import ndimage, signal
from skimage.restoration import richardson_lucy

import napari_dtgv as nd

restore = partial(nd.restore, spacing=VOXEL)


def score(image, truth):
    return nd.metrics.psnr(image, truth, truth.max())


def scores(verdict):
    for (kind, peers), lead in zip(VOLUMES.items(), (1, 0.3), strict=True):
        gains = []
        for name, peer in peers.items():
            image, psf, truth = volume_case(name, kind)
            given, free = restore(image, psf, background=5), restore(image, psf)
            gains.append([score(each.image, truth) - peer for each in (given, free)])
            text = f"{name}, {kind}: {peer + gains[-1][0]:.2f} dB, the peer {peer:.2f}"
            text += f"; {peer + gains[-1][1]:.2f} with an estimated background of "
            verdict(f"{text}{free.settings.background:.1f}", gains[-1][0] >= -0.3)
        given, free = np.mean(gains, axis=0)
        verdict(f"{kind}: {given:+.2f} dB (≥ {lead}), and {free:+.2f} estimated", given >= lead)


def curved_fibres(seed, shape=(40, 130, 130), count=25):
    rng, volume = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(count):
        turns = ndimage.gaussian_filter1d(rng.normal(size=(900, 3)), 60, axis=0) * (0.4, 1, 1)
        steps = turns / np.linalg.norm(turns, axis=1, keepdims=True) * 0.02 / np.array(VOXEL)
        path = np.rint(rng.uniform(0, shape) + np.cumsum(steps, axis=0)).astype(int)
        np.add.at(volume, tuple(path[((path >= 0) & (path < shape)).all(axis=1)].T), rng.random())
    return ndimage.gaussian_filter(volume, (0.5, 1.2, 1.2))


def best_richardson_lucy(image, psf, truth, background):
    """With real borders, the background told, and the iterations tuned on the truth."""
    pads = [(min(n // 2, 12),) * 2 for n in psf.shape]
    inside = tuple(slice(pad, -pad) for pad, _ in pads)
    blur = partial(signal.fftconvolve, in2=psf.astype("f4"), mode="same")
    seen = blur(np.pad(np.ones(image.shape, "f4"), pads)).clip(1e-3)
    guess, found = np.full(seen.shape, image.mean(), "f4"), [0]
    while len(found) < 400 and np.argmax(found) + 5 > len(found):
        guess *= blur(np.pad(image / (blur(guess)[inside] + background), pads)).clip(0) / seen
        found.append(score(guess[inside], truth))
    return max(found)


def set_aside(verdict):
    """Specimens, photon counts and backgrounds that had no part in any choice of a constant."""
    specimens = {
        "curved fibres": curved_fibres(1),
        "straight fibres": nd.phantom((40, 130, 130), -35, 2, elevation=25, spacing=VOXEL),
        "beads": ndimage.gaussian_filter(
            np.random.default_rng(3).random((40, 130, 130)) > 0.9997, (0.8, 2, 2), output=float
        ),
    }
    for kind in VOLUMES:
        psf = load(f"volumes/psf_{kind}.tif")
        for (name, specimen), peak, level in zip(
            specimens.items(), (30, 300, 1000), (2, 40, 100), strict=True
        ):
            image, truth = stack_of(specimen, psf, 0, peak, level)
            given, free = (
                score(restore(image, psf, background=b).image, truth) for b in (level, None)
            )
            peer = best_richardson_lucy(image, psf, truth, level)
            text = f"{name}, {kind}, peak {peak}: {given:.2f} dB, {free:.2f} without the background"
            verdict(f"{text}, Richardson–Lucy {peer:.2f}", given >= peer - 0.3)


def speed(verdict):
    for name, peer in VOLUMES["widefield"].items():
        image, psf, truth = volume_case(name, "widefield")
        settings = restore(image, psf, model="tgv", background=5).settings
        calls = (
            known := partial(nd.restore, image, settings=settings),
            partial(restore, image, psf, background=5),
            partial(richardson_lucy, image.astype("f4"), psf.astype("f4"), 50, clip=False),
        )
        rounds = [[seconds(call) / volume_unit(image.shape) for call in calls] for _ in range(5)]
        ours, automatic, theirs = map(Figure, np.transpose(rounds))
        tracemalloc.start()
        found = score(known().image, truth)
        peak = tracemalloc.get_traced_memory()[1] / image.size
        tracemalloc.stop()
        text = f"{name}, tgv: {found:.2f} dB (≥ {peer}), {ours:.0f} units (≤ 90)"
        text += f" and {peak:.0f} bytes a voxel (≤ 550); 50 of Richardson–Lucy {theirs:.0f}"
        verdict(text, found >= peer and ours <= 90 and peak <= 550)
        text = f"{name}, automatic: {automatic:.0f} units, {automatic / ours:.1f} × that (≤ 5)"
        verdict(text, automatic <= 5 * ours)


def scaling(verdict):
    image, psf, _ = volume_case("axons", "widefield")
    settings = restore(image, psf, model="tgv", background=5).settings
    tenfold = np.pad(
        image, [(0, 0), (0, 2 * image.shape[1]), (0, 7 * image.shape[2] // 3)], "reflect"
    )
    calls = [partial(nd.restore, each, settings=settings) for each in (image, tenfold)]
    ratio = Figure([seconds(calls[1]) / seconds(calls[0]) for _ in range(5)])
    text = f"{tenfold.size / image.size:.1f} times the voxels take {ratio:.1f} times as long"
    verdict(f"{text} (≤ 13)", ratio <= 13)


def seams(verdict):
    specimen = np.pad(
        load("volumes/truth_mitochondria.tif"), [(0, 0), (0, 40), (0, 400)], "reflect"
    )
    for kind in VOLUMES:
        psf = getattr(nd.psf, kind)(1.4, 520, (250, 90, 90))
        image, _ = stack_of(specimen[:40], psf, 0)
        whole = restore(image, psf, model="tgv", background=5)
        tiled = nd.restore(image, settings=whole.settings, tile=160).image
        gap = np.abs(tiled - whole.image).max() / np.ptp(whole.image)
        verdict(f"{kind}, {image.shape} in tiles of 160: {gap:.2%} of the range", gap <= 0.01)


def time(verdict):
    gains = []
    for name in ("actin_cell", "collagen"):
        for pace in (0, 0.3, 1.5):
            image, truth = moving_series(name, pace)
            alone, across = (score(nd.restore(image, time_axis=a).image, truth) for a in (None, 0))
            gains.append(across - alone)
            print(f"{name}, {pace} pixels a frame: {gains[-1]:+.2f} dB")
    verdict(f"Across time: {np.mean(gains):+.2f} dB on average (≥ 2)", np.mean(gains) >= 2)


if __name__ == "__main__":
    verdicts = Verdicts()
    for part in (scores, set_aside, speed, scaling, seams, time):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part(verdicts)
    sys.exit(not verdicts.all_held)

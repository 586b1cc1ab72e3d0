"""Our figures beside the papers': `python3 dev.py benchmark papers [PART ...]`."""

import sys
import tracemalloc
from functools import partial

import numpy as np
from benchmarks.units import Verdicts, in_units
from reference import DATA, best_psnr, blurred_with_real_borders, cut_gaussian, load, tuned
from scipy import ndimage

import napari_dtgv as nd

STV_MODELS = ["stv", "adstv", "nlstv", "nladstv"]


def kongskov(verdict):
    """The noise level is the noise's RMS over the image's. a and the balance are the paper's."""
    for name, truth in [
        ("KL-DTGV² phantom", load("clean/fibre_phantom.tif")),
        ("our phantom", nd.phantom()),
    ]:
        for psf, level, claim in [
            (None, 0.1, 2.2),
            (None, 0.2, 2.2),
            (nd.psf.gaussian(2), 0.1, 2.5),
        ]:
            image = nd.degrade(truth, psf, sigma=level * np.sqrt(np.mean(truth**2))).image
            best = partial(best_psnr, image, psf, truth, noise="gaussian", balance=1 / 3)
            tgv, dtgv = best(model="tgv")[0], best(model="dtgv", cross_weight=0.15)[0]
            error = abs(nd.estimate_direction(image, "gradient").angle - 20)
            verdict(
                f"{name}, {level:.0%} noise, {'no blur' if psf is None else 'blur'}: TGV {tgv:.2f} "
                f"dB, DTGV {dtgv - tgv:+.2f} dB (≥ {claim}); gradient {error:.1f}° off (≤ 15)",
                dtgv - tgv >= claim and error <= 15,
            )


def jon(verdict):
    """Nothing is given but the model and the PSF. The blur is periodic, as the paper's is."""
    images = [load(f"clean/{name}.png") for name in ("beauty", "lotus", "dolphin")]
    tables = [  # The paper's PSNR of the three images, at peaks 100 and 200.
        ("denoising", None, (33.01, 35.06, 36.70), (35.73, 37.12, 38.44)),
        ("Gaussian", cut_gaussian(9, 1), (30.57, 33.87, 35.29), (31.92, 35.48, 36.58)),
        ("motion", nd.psf.motion(5, 45), (30.37, 31.79, 35.34), (31.56, 35.32, 36.58)),
        ("Levin", load("psf/levin_13.tif"), (29.20, 32.55, 34.18), (30.31, 33.90, 35.22)),
    ]
    for name, psf, *rows in tables:
        for peak, paper in zip((100, 200), rows, strict=True):
            scores = []
            for image in images:
                made = nd.degrade(image * peak / image.max(), psf, peak=peak, boundary="periodic")
                result = nd.restore(made.image, psf, model="htvp-ogs", boundary="periodic")
                scores.append(nd.metrics.psnr(result.image, made.truth))
            verdict(
                f"{name}, peak {peak}: {np.round(scores, 2)}, mean {np.mean(scores):.2f} dB "
                f"(paper {np.mean(paper):.2f})",
                np.mean(scores) >= np.mean(paper) - 0.2,
            )


def chateau(psf=None, bsnr=None):
    """The observed image and the truth. As in the paper, the blur is periodic."""
    truth = load("clean/bsds_102061.jpg") / 255
    blurred = (
        truth if psf is None else ndimage.convolve(truth, psf[..., None] / psf.sum(), mode="wrap")
    )
    sigma = 0.1 if psf is None else blurred.std() / 10 ** (bsnr / 20)
    return blurred + np.random.default_rng(0).normal(0, sigma, truth.shape), truth


def best_on_chateau(model, psf=None, bsnr=None):
    image, truth = chateau(psf, bsnr)
    boundary = "open" if psf is None else "periodic"
    arguments = {"model": model, "noise": "gaussian", "boundary": boundary, "channel_axis": -1}

    def score(fidelity):
        restored = nd.restore(image, psf, fidelity=fidelity, **arguments).image
        return nd.metrics.psnr(restored.clip(0, 1), truth, 1)

    start = next(nd.iterate(image, psf, **arguments)).settings.channels[0].fidelity
    return tuned(score, start)


def stv(verdict):
    for model, paper in zip(STV_MODELS, (28.79, 29.33, 29.41, 29.71), strict=True):
        psnr, fidelity = best_on_chateau(model)
        verdict(
            f"{model}: {psnr:.2f} dB at τ = {1 / fidelity:.3f} (paper {paper})",
            psnr >= paper - 0.15,
        )


def stv_deblurring(_):
    """Reported only. Two of the paper's values are not legible in our copy of its Table 2."""
    gaussian, motion = cut_gaussian(9, 6), load("psf/levin_19.tif")
    for name, psf, bsnr, row in [
        ("Gaussian", gaussian, 20, (25.62, 25.92, 25.83, "?")),
        ("Gaussian", gaussian, 30, (27.85, 28.10, 27.77, 28.27)),
        ("motion", motion, 20, (28.14, 28.15, 28.15, 28.43)),
        ("motion", motion, 30, (31.81, 32.28, 32.44, "?")),
    ]:
        scores = [
            f"{model} {best_on_chateau(model, psf, bsnr)[0]:.2f} (paper {paper})"
            for model, paper in zip(STV_MODELS, row, strict=True)
        ]
        print(f"{name}, BSNR {bsnr} dB: {', '.join(scores)}", flush=True)


def local(verdict):
    for name in (
        "wood_rings.tif",
        "collagen.tif",
        "actin_cell.tif",
        "fibre_photo.jpg",
        "fibre_phantom.tif",
    ):
        best = partial(best_psnr, *blurred_with_real_borders(name), 170, noise="poisson")
        tgv, one, many = (
            best(model="tgv")[0],
            best(model="dtgv")[0],
            best(model="dtgv", angle="local")[0],
        )
        line = f"{name}: TGV {tgv:.2f}, DTGV {one:.2f}, local DTGV {many:.2f} dB"
        if name in ("wood_rings.tif", "collagen.tif"):
            verdict(line, many > max(tgv, one))
        else:  # These are nearly straight, so one angle may well be best.
            print(line)


def speed(verdict):
    for name, psf in [("no blur", None), ("blur", nd.psf.gaussian(2))]:
        image = nd.degrade(load("clean/collagen.tif"), psf, peak=200).image
        for arguments, limit in [
            ({"model": "htvp-ogs"}, 400),
            ({"model": "dtgv", "angle": "local"}, 300),
        ]:
            weight = next(nd.iterate(image, psf, **arguments)).settings.fidelity
            units = in_units(partial(nd.restore, image, psf, fidelity=weight, **arguments))
            verdict(
                f"{arguments}, {name}: {units:.0f} FFT units (≤ {limit})",
                units <= limit,
            )

    arguments = {"model": "nladstv", "noise": "gaussian", "fidelity": 1 / 0.017, "channel_axis": -1}
    call = partial(nd.restore, chateau()[0], **arguments)
    units = in_units(call)
    tracemalloc.start()
    call()
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    verdict(
        f"NLADSTV on Chateau: {units:.0f} FFT units (≤ 3000), {megabytes:.0f} MB (< 1000)",
        units <= 3000 and megabytes < 1000,
    )


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("The papers' images are absent: they belong in ../shared/data.")
    parts = {part.__name__: part for part in (kongskov, jon, stv, stv_deblurring, local, speed)}
    verdicts = Verdicts()
    for part in sys.argv[1:] or parts:
        print(f"\n{part}", flush=True)
        parts[part](verdicts)
    sys.exit(not verdicts.all_held)

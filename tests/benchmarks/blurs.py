"""Unknown and wrong 2D PSFs, on many images: `python3 dev.py benchmark blurs [tuned_on|set_aside]`.

Each image is halved in size if it is large enough, so that the blur of its own optics matters less.
"""

import sys
import zlib

import numpy as np
import skimage.data
from benchmarks.units import Verdicts
from reference import DATA
from scipy import signal

import napari_dtgv as nd
from napari_dtgv.core.notices import warnings_sent_to
from napari_dtgv.files.read import read_picture

TUNED_ON = (
    *("clean/" + name for name in ("fibre_phantom.tif", "collagen.tif", "actin_cell.tif")),
    *("clean/" + name for name in ("wood_rings.tif", "fibre_photo.jpg", "beauty.png")),
    *(f"pairs/w2s_{name}_reference.tif" for name in ("008_2", "047_1", "118_2")),
    *(f"pairs/fmd_{name}_reference.tif" for name in ("confocal_bpae_b", "twophoton_bpae_r")),
    "pairs/hagen_actin_20x_noise1_reference.tif",
    "files/afm_rgb.tif",
    "sharp/biosr_actin_1_reference.tif",
    *("camera", "brick", "coins", "grass", "immunohistochemistry", "chelsea"),
)
SET_ASIDE = (
    *("clean/" + name for name in ("lotus.png", "dolphin.png", "bsds_102061.jpg")),
    *(f"pairs/w2s_{name}_reference.tif" for name in ("031_2", "052_2", "069_2", "095_2")),
    *(f"pairs/fmd_{name}_reference.tif" for name in ("confocal_bpae_g", "confocal_mice")),
    *(f"pairs/{name}_reference.tif" for name in ("hagen_mito_confocal", "sem_brain_53")),
    *("files/" + name for name in ("ct_fibres_signed_float.tif", "collagen_offset_32768.tif")),
    "files/sem_palette_databar.tif",
    "sharp/biosr_microtubules_reference.tif",
    *("gravel", "astronaut", "coffee", "rocket", "hubble_deep_field", "moon", "retina"),
)
SIDE, RIM = 224, 12


def case(name):
    """The blurred image, the PSF's σ and the truth. The name draws the σ and the photons."""
    image = read_picture(DATA / name).grey if "/" in name else getattr(skimage.data, name)()
    image = np.asarray(image, float)
    image = image.mean(axis=-1) if image.ndim == 3 else image
    if min(image.shape) >= 2 * (SIDE + 2 * RIM):
        rows, columns = np.floor_divide(image.shape, 2)
        image = image[: 2 * rows, : 2 * columns].reshape(rows, 2, columns, 2).mean(axis=(1, 3))
    top, left = np.maximum(np.subtract(image.shape, SIDE + 2 * RIM) // 2, 0)
    image = image[top:, left:][: SIDE + 2 * RIM, : SIDE + 2 * RIM]
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    sigma, peak = rng.choice([1.5, 2, 2.5]), rng.choice([100, 170, 500])
    image = (image - image.min()) / np.ptp(image) * peak
    blurred = signal.fftconvolve(image, nd.psf.gaussian(sigma), "same")[RIM:-RIM, RIM:-RIM]
    return rng.poisson(blurred.clip(0)), float(sigma), image[RIM:-RIM, RIM:-RIM]


def gain(image, psf, truth):
    with warnings_sent_to(lambda _: None):
        return nd.metrics.isnr(nd.restore(image, psf).image, truth, image)


def scored(names, verdict):
    rows = []
    for name in names:
        image, sigma, truth = case(name)
        psfs = None, nd.psf.gaussian(sigma), "auto", nd.psf.gaussian(1.2 * sigma)
        rows.append([gain(image, psf, truth) for psf in psfs])
        print(f"{name}: no PSF, the true one, auto, a fifth too wide:", np.round(rows[-1], 2))
    plain, true, auto, wide = np.transpose(rows)
    won = (auto - plain).sum() / (true - plain).sum()
    verdict(f"auto wins {won:.0%} of the true PSF's gain (≥ 75%)", won >= 0.75)
    verdict(f"A fifth too wide gains at least {wide.min():.2f} dB (> 0)", wide.min() > 0)


if __name__ == "__main__":
    if not DATA.exists():
        sys.exit("It needs the images in ../shared/data.")
    verdicts = Verdicts()
    for part, names in {"tuned_on": TUNED_ON, "set_aside": SET_ASIDE}.items():
        if part in (sys.argv[1:] or [part]):
            scored(names, verdicts)
    sys.exit(not verdicts.all_held)

"""Record what a release gives, for `test_replay.py`: `python tests/released/record.py NAME`.

Run it once, with that release installed. The files of an earlier release are never made again. To
add cases to one, record them into a new folder, and give a pattern of their names after NAME.
"""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from skimage.data import gravel

import napari_dtgv as nd
from napari_dtgv.simulation.shadows import shadows

MODELS = "auto", "tv", "dtv", "tgv", "dtgv", "htvp-ogs", "stv", "adstv", "nlstv", "nladstv"
PSF, AIRY = nd.psf.gaussian(1), nd.psf.airy(1.4, 520, 65)
SCOPE = nd.psf.Microscope("widefield", 1.4, 520, (250, 90, 90), 1.515)
# A smaller image is solved whole, whatever `tile` says. These are stored small and mirrored out.
LARGE = {"mosaic": (770, 790), "slab": (8, 720, 736), "tower": (260, 128, 130)}


def enlarged(name, image):
    shape = LARGE.get(name, image.shape)
    return np.pad(image, [(0, n) for n in np.subtract(shape, image.shape)], "symmetric")


def sampled(name, result):
    """Of a large result, every 37th row is kept. Those rows cross the seams of the tiles."""
    return result[..., ::37, :] if name in LARGE else result


def photographed(scene, smear=(1,)):
    rng, photons = np.random.default_rng(0), 60 * ndimage.gaussian_filter(scene, 1, axes=(-2, -1))
    noise = 2 * (rng.poisson(photons) - photons) + rng.normal(0, 2, scene.shape)
    noise = ndimage.convolve1d(noise, smear / np.linalg.norm(smear))
    return np.rint(2 * photons + 20 + noise).astype(np.float32)


def points():
    """Bright points show right up to the cut-off of an Airy pattern, so `auto` extrapolates."""
    rng = np.random.default_rng(0)
    scene = 5 + 3e4 * (rng.random((128, 128)) > 0.995)
    return rng.poisson(ndimage.convolve(scene, AIRY)).astype(np.float32)


def resampled():
    """Noise that is correlated along both axes gives the camera a spectrum."""
    rng = np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(0, 20, (160, 160)), 0.65)
    return np.rint(100 + 100 * nd.phantom((160, 160)) + noise).astype(np.float32)


def hazy(reach=48):
    """A widefield stack with spherical aberration, whose PSF has a skirt of far haze.

    Its specimen ends `reach` pixels from the middle.
    """
    psf = np.asarray(SCOPE.replace(medium=1.42, depth_um=8))
    scene = np.random.default_rng(0).random((20, 48, 48)) > 0.997
    scene &= np.hypot(*np.indices((48, 48)) - 24) < reach
    light = signal.fftconvolve(ndimage.gaussian_filter(scene * 1.0, 0.7), psf, "same").clip(0)
    return np.random.default_rng(0).poisson(200 * light / light.max()).astype(np.float32) + 100


def flawed():
    """A stack with flicker, stripes, a warm pixel and an empty plane."""
    rng, scene = np.random.default_rng(0), np.stack([nd.phantom((64, 64), angle=25) + 1] * 12)
    image = photographed(3 * scene * rng.normal(1, 0.04, (12, 1, 1)))
    image += np.rint(rng.normal(0, 30, (12, 64, 1)))
    image[:, 20, 30] += 600
    image[-1] = 0
    return image


def pulsing():
    """A series in which one cell brightens by a tenth in every fourth frame."""
    cell, is_on = np.hypot(*np.indices((40, 40)) - 19) < 7, np.arange(12) % 4 == 1
    return photographed(nd.phantom((40, 40)) + 2 * cell * (1 + 0.1 * is_on[:, None, None]))


def sparse():
    """A few bright points on a background, for which `auto` blends in a second result."""
    scene = 0.2 + 300 * (np.random.default_rng(0).random((96, 96)) > 0.997)
    return photographed(scene)


def images():
    fibres, (y, x) = nd.phantom((48, 56), angle=25), np.indices((48, 56))
    rings = 0.6 + 0.4 * np.sin(np.hypot(y - 20, x - 20) / 2)
    return {
        "fibres": photographed(fibres),
        "rings": photographed(rings),
        "pair": photographed(np.stack([fibres, 0.5 * nd.phantom((48, 56), angle=-40)])),
        "strip": photographed(nd.phantom((32, 300), angle=60)),
        "scanned": photographed(fibres, smear=(1, 2, 1)),
        "saturated": np.minimum(photographed(fibres), 120),
        "zeros": photographed(rings + 0.5) * (x + y > 25),
        "volume": photographed(nd.phantom((8, 28, 32), angle=25, elevation=20)),
        "series": photographed(np.stack([fibres[:32, n : n + 32] for n in range(6)])),
        "holes": np.where(x + y > 25, photographed(rings), np.nan),
        "mosaic": photographed(nd.phantom((130, 140), angle=35)),
        "slab": photographed(nd.phantom((8, 60, 64), angle=25, elevation=20)),
        "hazy": hazy(),
        "flawed": flawed(),
        "points": points(),
        "resampled": resampled(),
        "tower": photographed(nd.phantom((20, 32, 32), angle=25, elevation=20)),
        "bright": photographed(20 * nd.phantom((12, 48, 48), angle=20)),
        "pulsing": pulsing(),
        "fading": photographed(4 * fibres * 0.6 ** np.arange(8)[:, None, None]),
        "volumes": photographed(np.stack([nd.phantom((6, 24, 24), angle=25)] * 4)),
        "shaded": photographed(gravel()[:96, :96] / 100) * shadows((96, 96), 20, seed=0),
        "compact": hazy(reach=8),
        "sparse": sparse(),
    }


def cases():
    """The name of each, that of its image, and the arguments."""
    for blur, psf in (("sharp", None), ("blurred", PSF)):
        for model in MODELS:
            given = {"psf": psf, "model": model}
            yield f"{model}_{blur}", "fibres", given
            yield f"{model}_{blur}_channels", "pair", given | {"channel_axis": 0}
            yield f"{model}_{blur}_tiles", "strip", given | {"tile": 100}
        for image in ("rings", "scanned", "saturated", "zeros", "holes"):
            yield f"auto_{blur}_{image}", image, {"psf": psf}
        yield f"adstv_{blur}_holes", "holes", {"psf": psf, "model": "adstv"}
        yield f"auto_{blur}_planes", "pair", {"psf": psf}
        yield f"auto_{blur}_stronger", "rings", {"psf": psf, "strength": 2}
        yield f"dtgv_{blur}_local", "rings", {"psf": psf, "model": "dtgv", "angle": "local"}
        yield f"auto_{blur}_series", "series", {"psf": psf, "time_axis": 0}
    for blur, psf in (("sharp", None), ("blurred", nd.psf.gaussian((0.7, 1, 1)))):
        in_3d = {"psf": psf, "dimensions": 3, "spacing": (2, 1, 1)}
        for model in MODELS[:5]:
            yield f"{model}_{blur}_volume", "volume", in_3d | {"model": model}
        yield f"auto_{blur}_volume_local", "volume", in_3d | {"angle": "local"}
    paper = {"psf": PSF, "model": "dtgv", "boundary": "periodic"}
    yield "dtgv_poisson", "zeros", paper | {"noise": "poisson", "fidelity": 5, "angle": 25}
    yield "dtgv_gaussian", "fibres", paper | {"noise": "gaussian", "solver": "primal-dual"}
    tiled = {"psf": PSF, "tile": 400}
    yield "auto_sharp_seams", "mosaic", {"tile": 400}
    yield "auto_blurred_seams", "mosaic", tiled
    yield "dtgv_blurred_seams", "mosaic", tiled | {"model": "dtgv", "angle": 35}
    yield "tv_periodic_seams", "mosaic", tiled | {"model": "tv", "boundary": "periodic"}
    yield "stv_sharp_seams", "mosaic", {"tile": 400, "model": "stv"}
    yield "tv_volume_seams", "slab", {"tile": 400, "model": "tv", "dimensions": 3}
    yield "auto_extrapolate", "points", {"psf": AIRY}
    yield "auto_too_wide", "points", {"psf": nd.psf.gaussian(2.6)}
    yield "auto_sharp_spectrum", "resampled", {}
    yield "auto_local_spectrum", "resampled", {"psf": PSF, "angle": "local"}
    for blur, psf in (("sharp", None), ("blurred", PSF)):
        yield f"auto_{blur}_background", "fibres", {"psf": psf, "background": 8}
    yield "auto_microscope_stack", "hazy", {"psf": SCOPE}
    yield "auto_corrected_stack", "flawed", {"psf": nd.psf.gaussian((0.7, 1, 1))}
    ramp = np.linspace(500, 700, 56) * np.ones((48, 1))
    yield "auto_flat_and_dark", "fibres", {"flat": ramp, "dark": ramp / 40}
    known = {"spacing_nm": (250, 90, 90), "index": 1.515, "medium": 1.42, "depth_um": -6}
    for kind, light in (("confocal", 520), ("multiphoton", 920)):
        yield f"auto_{kind}_later", "volume", {"psf": nd.psf.Microscope(kind, 1.4, light, **known)}
    yield "auto_tiles_later", "slab", {"psf": nd.psf.gaussian((0.7, 1, 1)), "tile": 400}
    yield "auto_flawed_planes_later", "flawed", {"psf": PSF}
    yield "auto_flawed_series_later", "flawed", {"time_axis": 0}
    short = {"max_iterations": 5, "corrections": False}
    in_3d = {"psf": nd.psf.gaussian((0.7, 1, 1)), "model": "tv"}
    yield "auto_deep_tiles_last", "tower", short | {"psf": in_3d["psf"], "tile": 100}
    yield "tv_deep_tiles_last", "tower", short | in_3d | {"tile": 100, "fidelity": 4}
    yield (
        "auto_cut_psf_tiles_last",
        "slab",
        short | {"psf": nd.psf.gaussian((6, 1, 1)), "tile": 400},
    )
    yield "auto_depth_last", "hazy", {"psf": SCOPE.replace(depth_um=8)}
    yield "tgv_depth_last", "hazy", {"psf": SCOPE.replace(medium=1.42, depth_um=8), "model": "tgv"}
    yield "auto_misfit_last", "bright", {"psf": nd.psf.gaussian((3, 4, 4)), "corrections": False}
    yield "auto_uncorrected_series_last", "pulsing", {"time_axis": 0, "corrections": False}
    yield "auto_corrected_series_last", "pulsing", {"time_axis": 0}
    yield "auto_bleaching_last", "fading", {"psf": PSF}
    yield "tv_series_of_volumes_last", "volumes", in_3d | {"time_axis": 0}
    yield "auto_found_stripes", "shaded", {"psf": PSF, "stripes": "auto"}
    yield "tv_given_stripes", "shaded", {"model": "tv", "stripes": 20}
    yield "auto_forced", "flawed", {"corrections": ("flicker", "stripes")}
    yield "auto_computed_haze", "compact", {"psf": SCOPE}
    yield "auto_second_result", "sparse", {"psf": PSF}


if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.RestorationWarning)
    folder, inputs, results = Path(__file__).parent / sys.argv[1], images(), {}
    folder.mkdir()
    wanted = [case for case in cases() if re.search("".join(sys.argv[2:]), case[0])]
    inputs = {image: inputs[image] for _, image, _ in wanted}
    for name, image, arguments in wanted:
        result = nd.restore(enlarged(image, inputs[image]), **arguments)
        nd.save_settings(result.settings, path := folder / f"{image}.{name}.json")
        path.write_text("".join(path.read_text().split()) + "\n")
        results[name] = sampled(image, result.image).astype(np.float16)
    np.savez_compressed(folder / "images.npz", **inputs)
    np.savez_compressed(folder / "results.npz", **results)

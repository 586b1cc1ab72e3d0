"""Images without any fibre, drawn at random: noise, shading, puncta and blobs."""

import numpy as np
from scipy import ndimage, special

KINDS = "noise", "shading", "puncta", "blobs"


def fibreless(kind, seed, dimensions=2):
    """Return the counts of a camera, and for a volume the spacing."""
    rng = np.random.default_rng([seed, dimensions, KINDS.index(kind)])

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    side, step = round(between(16, 256 if dimensions == 2 else 96)), between(1, 10)
    shape = (side, side) if dimensions == 2 else (round(between(8, 40)), side, side)
    spacing = (step, 1, 1)[-dimensions:]
    places = np.moveaxis(np.indices(shape), 0, -1) * spacing
    extent, light = np.multiply(shape, spacing), np.zeros(shape)
    if kind == "shading":
        away = (places - rng.uniform(-0.5, 1.5, dimensions) * extent) / extent
        ramp = places / extent @ rng.normal(size=dimensions)
        lamp = np.exp(-(away**2).sum(-1) / between(0.3, 3))
        light = [ramp - ramp.min(), lamp, np.exp(ramp)][rng.integers(3)]
    if kind == "puncta":
        count = max(round(light.size / between(100, 3000)), 1)
        np.add.at(
            light,
            tuple(rng.integers(shape, size=(count, dimensions)).T),
            rng.uniform(0.3, 1, count),
        )
        sigmas = between(0.8, 2.5) * np.array([rng.uniform(1, 3), 1, 1][-dimensions:]) / spacing
        light = ndimage.gaussian_filter(light, sigmas, mode="wrap")
    if kind == "blobs":
        radius, is_sharp = between(4, 40), rng.random() < 0.5
        for _ in range(int(np.clip(np.prod(extent / radius + 1) / between(8, 40), 1, 40))):
            far = np.linalg.norm(places - rng.random(dimensions) * extent, axis=-1)
            own = radius * rng.uniform(0.7, 1.3)
            blob = special.expit(own - far) if is_sharp else np.exp(-((far / own) ** 2))
            light += rng.uniform(0.3, 1) * blob
    photons = between(1, 200) + between(10, 3000) * light / (light.max() or 1)
    counts = np.rint(rng.poisson(photons) + rng.normal(100, 1.5, shape))
    return counts, {} if dimensions == 2 else {"dimensions": 3, "spacing": spacing}

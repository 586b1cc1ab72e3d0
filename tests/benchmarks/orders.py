"""How often an image without fibres gets an order above 0.2 that is not marked uncertain."""

import warnings

from fibreless import KINDS, fibreless

import napari_dtgv as nd

SEEDS = range(5000, 5200)  # The limits were chosen on the seeds below 250.

if __name__ == "__main__":
    warnings.simplefilter("ignore", nd.RestorationWarning)
    for dimensions in (2, 3):
        for kind in KINDS:
            drawn = (fibreless(kind, seed, dimensions) for seed in SEEDS)
            rows = [nd.measure_alignment(image, **options)[0] for image, options in drawn]
            high = [row for row in rows if row.order > 0.2]
            unmarked = sum(not row.uncertain for row in high)
            print(f"{dimensions}D {kind}: {len(high)} of {len(rows)} high, {unmarked} unmarked")

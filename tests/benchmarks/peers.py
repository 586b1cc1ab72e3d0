"""Richardson–Lucy with momentum and open borders, which is the peer for z stacks."""

from itertools import count

import numpy as np
import scipy.fft

from napari_dtgv.operators.convolution import Convolution


def accelerated_richardson_lucy(image, psf, background, padding=(12, 24, 24)):
    """Yield the iterates. The momentum acts on the logarithm, which keeps them positive."""
    grid = [scipy.fft.next_fast_len(int(n), real=True) for n in np.add(image.shape, padding)]
    lost = np.maximum(np.subtract(psf.shape, grid) + 1, 0) // 2
    transfer = Convolution(psf[tuple(map(slice, lost, psf.shape - lost))], tuple(grid)).transfer
    inside, data = tuple(map(slice, image.shape)), image.astype("f4")

    def filtered(volume, by):
        return scipy.fft.irfftn(scipy.fft.rfftn(volume, grid, workers=-1) * by, grid, workers=-1)

    adjoint = transfer.conj()
    seen = filtered(np.ones(image.shape, "f4"), adjoint).clip(0.02)
    last = ahead = np.full(grid, max(data.mean() - background, 1), "f4")
    for k in count(1):
        predicted = filtered(ahead, transfer)[inside].clip(0) + np.float32(background)
        # The background is taken out of the step's length, or a large one would slow it.
        misfit = (data - predicted) / (predicted - np.float32(0.95 * background))
        new = ahead * (1 + filtered(misfit, adjoint) / seen).clip(0.01)
        ahead, last = (new * (new / last) ** np.float32((k - 1) / (k + 2))).clip(1e-6), new
        yield new[inside]

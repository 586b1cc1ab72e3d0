"""Cut a skeleton into pieces that hold no junction."""

from itertools import pairwise, product

import numpy as np
from scipy import sparse

from napari_dtgv.core.checks import Array


def pieces_of(skeleton: Array, longest_spur: float) -> list[Array]:
    """Cut a skeleton at its junctions, and return the indices of each piece's pixels in order.

    A short branch that ends freely is dropped first, so that it cuts nothing.
    """
    pixels = np.argwhere(skeleton)
    if not len(pixels):
        return []
    graph = _neighbours(pixels, skeleton.shape)
    degrees, is_kept = np.diff(graph.indptr), np.ones(len(pixels), bool)
    touches = graph @ (degrees > 2) > 0
    for chain in _chains(graph, degrees <= 2):
        ends = [chain[0], chain[-1]]
        is_branch = touches[ends].any() and degrees[ends].min() == 1
        is_kept[chain] = len(chain) > longest_spur or not is_branch
    graph, pixels = graph[is_kept][:, is_kept], pixels[is_kept]
    return [pixels[each] for each in _chains(graph, np.diff(graph.indptr) <= 2) if each[1:]]


def _neighbours(pixels: Array, shape: tuple[int, ...]) -> sparse.csr_array:
    """Join the pixels that touch, but not by a diagonal where two shorter steps join them too."""
    strides = np.cumprod([1, *np.add(shape[:0:-1], 2)])[::-1]
    keys, empty = (pixels + 1) @ strides, sparse.csr_array((len(pixels),) * 2, dtype=np.int32)
    steps = np.array(list(product((-1, 0, 1), repeat=len(shape))))
    graph, shorter = empty, empty
    for axes in range(1, len(shape) + 1):
        wanted = keys[:, None] + steps[np.abs(steps).sum(axis=1) == axes] @ strides
        places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        rows, columns = np.nonzero(keys[places] == wanted)
        joins = np.ones(len(rows), np.int32), (rows, places[rows, columns])
        own = sparse.csr_array(joins, empty.shape)
        graph, shorter = graph + (own - own * ((shorter @ shorter) > 0)), shorter + own
    graph.eliminate_zeros()
    return graph


def _chains(graph: sparse.csr_array, is_free: Array) -> list[list[int]]:
    """Walk along the free nodes, none of which has more than two neighbours."""
    neighbours = [graph.indices[a:b].tolist() for a, b in pairwise(graph.indptr.tolist())]
    is_end, is_open, chains = graph @ is_free.astype(int) < 2, is_free.tolist(), list[list[int]]()
    # Rings have no end, and are begun anywhere once all else has been walked.
    for start in [*np.flatnonzero(is_end).tolist(), *range(len(is_open))]:
        node: int | None = start if is_open[start] else None
        chains += [[]] if is_open[start] else []
        while node is not None:
            is_open[node] = False
            chains[-1].append(node)
            node = next((each for each in neighbours[node] if is_open[each]), None)
    return chains

"""A placement as a sparse videos × nodes matrix of fractions, and back."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array, csr_array

from planner.model.plan import Placement


def to_matrix(placement: Placement, videos: Sequence[str], nodes: Sequence[str]) -> csr_array:
    """Videos and nodes that are not listed are left out."""
    position = {video: index for index, video in enumerate(videos)}
    entries = [
        (fraction, position[video], column)
        for column, node in enumerate(nodes)
        for video, fraction in placement.get(node, {}).items()
        if fraction and video in position
    ]
    fractions, rows, columns = np.array(entries, dtype=float).reshape(-1, 3).T
    return csr_array((fractions, (rows.astype(int), columns.astype(int))), shape=(len(videos), len(nodes)))


def to_placement(stored: csr_array, videos: Sequence[str], nodes: Sequence[str]) -> Placement:
    by_node = csc_array(stored, dtype=float)
    by_node.eliminate_zeros()
    placement = {}
    for column, node in enumerate(nodes):
        entries = slice(*by_node.indptr[column : column + 2])
        names = (videos[row] for row in by_node.indices[entries].tolist())
        placement[node] = dict(zip(names, by_node.data[entries].tolist(), strict=True))
    return placement

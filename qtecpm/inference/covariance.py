"""The sum over rows, or over clusters, of the outer product of influences."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qtecpm.inference.influence import Influence
from qtecpm.numerics.arrays import Array, chunks, standard_errors

# Long products are faster, but a part of many estimates must still fit in memory.
_MANY_ESTIMATES = 512
_ROWS_FOR_FEW, _ROWS_FOR_MANY = 4096, 1024


def _factors(influence: Influence, rows: slice) -> tuple[Array, Array]:
    parts = [term.factors(rows) for term in influence.terms]
    if not parts:
        return np.zeros((influence.size, 0)), np.zeros((0, rows.stop - rows.start))
    return np.hstack([part[0] for part in parts]), np.vstack([part[1] for part in parts])


def _on_rows(influence: Influence, rows: slice, out: Array) -> None:
    np.matmul(*_factors(influence, rows), out=out)
    part, local = influence.members.within(rows)
    if part.stop > part.start:
        out[:, local] += influence.own(part)


def _one_subgroup(influences: Sequence[Influence], rows: slice) -> Array:
    """Outside a subgroup the influence has low rank, so those rows need no dense product."""
    part, local = influences[0].members.within(rows)
    gradients, scores = zip(*(_factors(influence, rows) for influence in influences), strict=True)
    inside = [g @ s[:, local] for g, s in zip(gradients, scores, strict=True)]
    for values, influence in zip(inside, influences, strict=True):
        values += influence.own(part)
    dense = np.vstack(inside)
    outside = np.vstack(scores)
    outside[:, local] = 0
    inner = outside @ outside.T
    ends = np.cumsum([len(score) for score in scores])[:-1]

    def times_gradients(matrix: Array) -> Array:
        return np.vstack([g @ x for g, x in zip(gradients, np.split(matrix, ends), strict=True)])

    return dense @ dense.T + times_gradients(times_gradients(inner).T).T


def covariance(influences: Sequence[Influence], count: int, clusters: Array | None) -> Array:
    """The paper's Sigma / n (section 3.3) for all the estimates, in the order given.

    It is Σᵢ φᵢ φᵢ' over the ``count`` rows, where φᵢ holds row i's influences. With G clusters
    it is G / (G - 1) Σ_g φ_g φ_g', for the clusters' totals φ_g.
    """
    ends = np.cumsum([influence.size for influence in influences])
    size, members = int(ends[-1]), influences[0].members
    parts = chunks(
        count, 2 * size, least=_ROWS_FOR_FEW if size <= _MANY_ESTIMATES else _ROWS_FOR_MANY
    )
    if (
        clusters is None
        and members.index is not None
        and all(i.members is members for i in influences)
    ):
        return sum((_one_subgroup(influences, rows) for rows in parts), np.zeros((size, size)))

    total = np.zeros((size if clusters is None else clusters.max() + 1, size))
    for rows in parts:
        values = np.empty((size, rows.stop - rows.start))
        for influence, end in zip(influences, ends, strict=True):
            _on_rows(influence, rows, values[end - influence.size : end])
        if clusters is None:
            total += values @ values.T
        else:
            present, local = np.unique(clusters[rows], return_inverse=True)
            membership = sparse.csc_array((np.ones(len(local)), local, np.arange(len(local) + 1)))
            total[present] += membership @ values.T
    return total if clusters is None else total.T @ total * (len(total) / (len(total) - 1))


def correlation_of(matrix: Array) -> Array:
    """Correlations from covariances. An estimate without variance is independent of the rest."""
    spread = standard_errors(matrix)
    spread[spread == 0] = np.inf
    correlation = np.clip(matrix / spread / spread[:, None], -1, 1)
    np.fill_diagonal(correlation, 1)
    return correlation

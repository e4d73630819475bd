"""The sum over rows, or over clusters, of the outer product of influences."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qtecpm.inference.influence import Influence
from qtecpm.numerics.arrays import Array, chunks, standard_errors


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
    for _ in range(2):
        inner = np.vstack([g @ x for g, x in zip(gradients, np.split(inner, ends), strict=True)]).T
    return dense @ dense.T + inner


def covariance(influences: Sequence[Influence], count: int, clusters: Array | None) -> Array:
    """The covariance of all the estimates, in the order given, from ``count`` rows.

    With G clusters it is G / (G - 1) times the sum of outer products of the clusters' totals.
    """
    ends = np.cumsum([influence.size for influence in influences])
    size, members = int(ends[-1]), influences[0].members
    parts = chunks(count, 2 * size, least=4096 if size <= 512 else 1024)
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

"""The sum over sampling units of the outer product of influences."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from qtecpm.effects.methods.base import Influence
from qtecpm.inference.sampling import Sampling, totals_by
from qtecpm.nuisance.score_terms import ScoreTerm
from qtecpm.numerics.arrays import Array, chunks

# The factors by which the influences of some neighbouring units are multiplied.
Scale: TypeAlias = Callable[[slice], Array]
# Long products are faster, but a part of many estimates must still fit in memory.
_MANY_ESTIMATES = 512
_ROWS_FOR_FEW, _ROWS_FOR_MANY = 4096, 1024


class OwnTerms:
    """An influence that takes the fitted models as known."""

    def __init__(self, influence: Influence) -> None:
        self.size, self.members, self.own = influence.size, influence.members, influence.own
        self.terms: list[ScoreTerm] = []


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


def _one_subgroup(
    influences: Sequence[Influence], parts: Iterator[slice], scale: Scale | None
) -> Array:
    """Outside a subgroup the influence has low rank, so those rows need no dense product."""
    ends = np.cumsum([influence.size for influence in influences])
    total = np.zeros((ends[-1], ends[-1]))
    for rows in parts:
        part, local = influences[0].members.within(rows)
        gradients, scores = zip(*(_factors(x, rows) for x in influences), strict=True)
        inside, outside = np.empty((ends[-1], part.stop - part.start)), np.concatenate(scores)
        left, used = np.zeros((ends[-1], len(outside))), 0
        for influence, end, g, s in zip(influences, ends, gradients, scores, strict=True):
            own = slice(end - influence.size, end)
            left[own, used : used + len(s)], used = g, used + len(s)
            np.matmul(g, s.take(local, axis=1), out=inside[own])
            inside[own] += influence.own(part)
        if scale:
            factors = scale(rows)
            inside *= factors[local]
            outside *= factors
        outside[:, local] = 0
        total += inside @ inside.T
        total += left @ (outside @ outside.T) @ left.T
    return total


def _unit_totals(
    influences: Sequence[Influence], sampling: Sampling, parts: Iterator[slice]
) -> Iterator[tuple[slice, Array]]:
    """Some units at a time, with their summed influences, (estimates, units)."""
    ends = np.cumsum([influence.size for influence in influences])
    clusters = sampling.clusters
    by_cluster = np.zeros((0 if clusters is None else sampling.units, ends[-1]))
    for rows in parts:
        values = np.empty((ends[-1], rows.stop - rows.start))
        for influence, end in zip(influences, ends, strict=True):
            _on_rows(influence, rows, values[end - influence.size : end])
        if clusters is None:
            yield rows, values
        else:
            present, totals = totals_by(clusters[rows], values.T)
            by_cluster[present] += totals
    if clusters is not None:
        yield slice(0, len(by_cluster)), by_cluster.T


def covariance(
    influences: Sequence[Influence], sampling: Sampling, scales: Sequence[Scale | None]
) -> Array:
    """The paper's Sigma / n (section 3.3) for all the estimates, in the order given.

    With φ a unit's summed influences, each times its entry of ``scales``, it is

        Σ φ φ'                                        for independent rows
        G / (G - 1) Σ φ φ'                            for G clusters
        Σₕ nₕ / (nₕ - 1) Σ (φ - φ̄ₕ)(φ - φ̄ₕ)'          for strata h of nₕ units

    A row that stands for c equal ones has all their influence, and so adds φ φ' / c.
    """
    ends = np.cumsum([influence.size for influence in influences])
    size, members = int(ends[-1]), influences[0].members
    least = _ROWS_FOR_FEW if size <= _MANY_ESTIMATES else _ROWS_FOR_MANY
    parts, total = chunks(sampling.rows, 2 * size, least), np.zeros((size, size))
    strata, sizes = sampling.strata, sampling.stratum_sizes
    are_alike = all(x.members is members for x in influences) and len(set(scales)) == 1
    are_single = sampling.clusters is None and strata is None and not sampling.has_copies
    if are_single and members.index is not None and are_alike:
        return _one_subgroup(influences, parts, scales[0])

    by_stratum = np.zeros((0 if sizes is None else len(sizes), size))
    for units, values in _unit_totals(influences, sampling, parts):
        for influence, end, scale in zip(influences, ends, scales, strict=True):
            if scale:
                values[end - influence.size : end] *= scale(units)
        if strata is not None and sizes is not None:
            values *= np.sqrt(sizes / (sizes - 1))[strata[units]]
            present, totals = totals_by(strata[units], values.T)
            by_stratum[present] += totals
        if sampling.has_copies:
            values /= np.sqrt(sampling.copies[units])
        total += values @ values.T
    if sizes is not None:
        return total - by_stratum.T @ (by_stratum / sizes[:, None])
    return total if sampling.clusters is None else total * (sampling.units / (sampling.units - 1))

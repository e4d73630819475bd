"""Linear functionals of a curve: an estimand's gradient, and what an influence is taken on.

Each of the K is the mean of some score g(Y), and so a sum of the curve's heights.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from qtecpm.effects.curves import Curve
from qtecpm.effects.groups import Members
from qtecpm.nuisance.location_shift import LocationShift, WeightedRows
from qtecpm.nuisance.outcome_model import Conditional
from qtecpm.nuisance.score_terms import ScoreTerm, term_of
from qtecpm.numerics.arrays import Array

# A height this near to the running maximum is the one that it took.
_SAME_HEIGHT = 1e-12


class Predictions:
    """What is predicted for g in a group's members: here a constant for each of the K scores."""

    def __init__(self, values: Array) -> None:
        self._values = values

    def on(self, part: slice) -> Array:
        """Those of some members. They spread to (K, rows)."""
        return self._values[:, None]

    def add(self, part: slice, predicted: Array, derivatives: Array) -> None:
        """Take in the estimates' derivatives in ``predicted``, which is ``on(part)``."""

    def terms(self, moves: Array) -> list[ScoreTerm]:
        """The outcome model's term once all are in, for the estimates that it ``moves``."""
        return []


@dataclass(frozen=True)
class Modelled:
    """An outcome model's m for a group's members, and its ``weights`` in a curve: u - v."""

    m: Conditional
    members: Members
    weights: Array

    @cached_property
    def sums(self) -> WeightedRows:
        """Its part in the curve, to differentiate."""
        return WeightedRows(_differentiable(self.m), self.members.rows(), self.weights)


class Functionals(ABC):
    """``moves``, (K,), is false for those that are certain, whatever the data."""

    moves: Array

    @abstractmethod
    def before_repair(self, curve: Curve, unrepaired: Array) -> Self:
        """The same, as they depend on the heights from which the curve was made."""

    @abstractmethod
    def of(self, heights: Array) -> Array:
        """Their values, (K,), but for a constant."""

    @abstractmethod
    def observed(self, codes: Array) -> Array:
        """A new array of g at some outcomes, (K, rows)."""

    @abstractmethod
    def predicted_by(self, model: Modelled) -> Predictions:
        """An outcome model's means of g."""


class Heights(Functionals):
    """F(t[j]) at K support indices j, for which g(y) = 1(y <= t[j])."""

    def __init__(self, indices: Array, moves: Array | None = None) -> None:
        self.indices = indices
        self.moves = np.ones(len(indices), dtype=bool) if moves is None else moves

    def before_repair(self, curve: Curve, unrepaired: Array) -> Self:
        """A height keeps its own error. It has none below the support, or at an end of 1."""
        inside = np.clip(self.indices, 0, len(unrepaired) - 1 - curve.reaches_one)
        return type(self)(inside, inside == self.indices)

    def of(self, heights: Array) -> Array:
        return heights[self.indices]

    def observed(self, codes: Array) -> Array:
        shape = len(self.indices), len(codes)
        return np.less_equal(codes, self.indices[:, None], out=np.empty(shape))

    def predicted_by(self, model: Modelled) -> Predictions:
        return _PredictedHeights(self.indices, model.m, model.members)


class Sums(Functionals):
    """loadings @ F, for which g(y) = Σⱼ loadings[j] 1(y <= t[j]). They are (K, J) or (J,)."""

    def __init__(self, loadings: Array) -> None:
        self.loadings = np.atleast_2d(loadings)
        self.moves = np.ones(len(self.loadings), dtype=bool)

    @cached_property
    def _scores(self) -> Array:
        return np.cumsum(self.loadings[:, ::-1], axis=1)[:, ::-1].copy()

    def before_repair(self, curve: Curve, unrepaired: Array) -> Self:
        """Move each loading to the height that the running maximum took, unless it was clipped."""
        is_record = unrepaired >= np.maximum.accumulate(unrepaired) - _SAME_HEIGHT
        source = np.maximum.accumulate(np.where(is_record, np.arange(len(unrepaired)), 0))
        inside = np.where((curve.cdf > 0) & (curve.cdf < 1), self.loadings, 0)
        return type(self)(np.array([np.bincount(source, x, len(source)) for x in inside]))

    def of(self, heights: Array) -> Array:
        return self.loadings @ heights

    def observed(self, codes: Array) -> Array:
        return self._scores.take(codes, axis=1)

    def predicted_by(self, model: Modelled) -> Predictions:
        return _PredictedSums(self.loadings, model)


class Expectation(Sums):
    """E g(Y) for ``scores`` g on the support, from the curve before its repair."""

    def __init__(self, scores: Array) -> None:
        # The last height need not be 1, so it has a loading too.
        self.loadings, self.moves = -np.diff(scores, append=0)[None], np.ones(1, dtype=bool)
        self._scores = scores[None]

    def before_repair(self, curve: Curve, unrepaired: Array) -> Self:
        return self


class Mean(Expectation):
    """E(Y), from an outcome model's own means."""


def _differentiable(m: Conditional) -> LocationShift:
    """The options allow a sandwich only for an outcome model that has scores."""
    assert isinstance(m, LocationShift)
    return m


class _PredictedHeights(Predictions):
    """m at K support indices. It is never kept whole, so its gradients are summed part by part."""

    def __init__(self, indices: Array, m: Conditional, members: Members) -> None:
        self._indices, self._m, self._members = indices, m, members
        self._d_cut: Array | float = 0.0
        self._d_slopes: Array | float = 0.0

    def on(self, part: slice) -> Array:
        return self._m.cdf(self._indices, self._members.rows(part))

    def add(self, part: slice, predicted: Array, derivatives: Array) -> None:
        m, rows = _differentiable(self._m), self._members.rows(part)
        d_edge = m.density(self._indices, rows, predicted)
        d_edge *= derivatives
        self._d_cut += d_edge.sum(axis=1)
        self._d_slopes -= m.sum_of_z(d_edge, rows)

    def terms(self, moves: Array) -> list[ScoreTerm]:
        gradients = self._d_cut * moves, self._d_slopes * moves[:, None]
        term = _differentiable(self._m).point_term(self._indices, *gradients)
        return [term] if term else []


class _PredictedSums(Predictions):
    """An outcome model's means of the scores of some sums, (K, members)."""

    def __init__(self, loadings: Array, model: Modelled) -> None:
        self._loadings, self._model, m, rows = loadings, model, model.m, model.members.rows()
        if isinstance(m, LocationShift):
            both = [m.sums_and_slopes(x, rows) for x in loadings]
            self._means, self._slopes = np.stack(both, axis=1)
        else:
            self._means = np.array([m.sum_over_support(x, rows) for x in loadings])

    def on(self, part: slice) -> Array:
        return self._means[:, part]

    def terms(self, moves: Array) -> list[ScoreTerm]:
        return [term_of(np.array([*map(self._model.sums.influence, self._loadings, self._slopes)]))]


class PredictedMeans(Predictions):
    """An outcome model's own ``means`` of the outcome, for each member."""

    def __init__(self, support: Array, means: Array, model: Modelled) -> None:
        self._support, self._means, self._model = support, means, model

    def on(self, part: slice) -> Array:
        return self._means[None, part]

    def terms(self, moves: Array) -> list[ScoreTerm]:
        sums = self._model.sums
        return [term_of(sums.m.influence_on_means(self._support, sums.rows, sums.weights)[None])]

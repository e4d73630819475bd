"""The normal approximation to the errors of both arms' curves, for every effect."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from qtecpm.effects.curves import Curve
from qtecpm.effects.estimation import ArmEstimate, Estimator
from qtecpm.effects.request import Block
from qtecpm.inference.covariance import correlation_of, covariance
from qtecpm.inference.influence import (
    Influence,
    PointInfluence,
    influence_on_mean,
    influence_on_score,
)
from qtecpm.inference.pushing import is_lumpy
from qtecpm.numerics.arrays import Array, standard_errors


class Recipe(NamedTuple):
    """``fitted`` allows for the fitted models. A ``density`` makes QTE intervals Wald's."""

    fitted: bool
    density: Callable[[ArmEstimate, Array], Array] | None = None


class Correlations(Protocol):
    """Between the errors of some blocks' effects: two a row, treated then control."""

    def of(self, blocks: Sequence[Block]) -> Array: ...


@dataclass(frozen=True)
class Errors:
    """The two arms' errors in each effect, in columns (treated, control).

    Where ``pushed``, they are errors of the CDF, to be pushed through the quantile functions.
    Elsewhere the effect's error is the first minus the second.
    """

    spreads: Array
    pushed: Array
    lumpy: Array
    df: float
    correlations: Correlations


def positions(blocks: Sequence[Block]) -> Array:
    """The blocks' rows in the table."""
    return np.concatenate([np.arange(block.rows.start, block.rows.stop) for block in blocks])


def _both_sides(blocks: Sequence[Block]) -> tuple[Array, ...]:
    both = (2 * positions(blocks)[:, None] + [0, 1]).ravel()
    return np.ix_(both, both)


@dataclass(frozen=True)
class StoredCorrelations:
    """The whole matrix."""

    matrix: Array

    def of(self, blocks: Sequence[Block]) -> Array:
        return self.matrix[_both_sides(blocks)]


@dataclass(frozen=True)
class BlockCorrelations:
    """A matrix for each of several equally long blocks, and nothing between them."""

    matrices: Array

    def of(self, blocks: Sequence[Block]) -> Array:
        (block,) = blocks
        return self.matrices[block.rows.start // len(block.levels)]


def nearest_inner(curve: Curve, levels: Array) -> Array:
    """The support index whose CDF is nearest each level, among those strictly inside (0, 1).

    At 0 and at 1 the influence is zero, which says nothing about the quantile's error.
    """
    first, last = curve.cdf.searchsorted(0, "right"), curve.cdf.searchsorted(1) - 1
    index = curve.index(levels)
    below, above = np.clip(index - 1, first, last), np.clip(index, first, last)
    return np.where(levels - curve.at(below) < curve.at(above) - levels - 1e-9, below, above)


def binomial_spreads(arm: ArmEstimate) -> Array:
    """The CDF's errors at the requested levels, were the arm a simple sample."""
    levels = arm.request.quantiles
    return np.sqrt(levels * (1 - levels) / arm.effective_size)


def lumpy_levels(arm: ArmEstimate, spreads: Array) -> list[bool]:
    """Which of an arm's requested quantiles are near a point mass or a gap."""
    pairs = zip(np.asarray(arm.quantiles.centres), spreads, strict=True)
    return [is_lumpy(arm.curve, arm.models.sample.ties, *pair) for pair in pairs]


class Sandwich:
    """Works out each block's errors at once, and those between blocks when they are asked for."""

    def __init__(self, estimator: Estimator, recipe: Recipe, clusters: Array | None) -> None:
        self._estimator, self._recipe, self._clusters = estimator, recipe, clusters
        self._within: dict[int, Array] = {}
        self._whole: StoredCorrelations | None = None

    def errors(self) -> Errors:
        """The errors of every effect."""
        request = self._estimator.request
        spreads = np.empty((request.size, 2))
        pushed, lumpy = np.zeros((2, request.size), dtype=bool)
        for block in request.blocks:
            matrix = self._covariance([block])
            spread = standard_errors(matrix)
            if block.estimand != "ATE":
                spread[spread < 1e-10] = 0
            varying = np.outer(spread > 0, spread > 0)
            self._within[block.rows.start] = correlation_of(matrix * varying)
            spreads[block.rows] = spread.reshape(-1, 2)
            if block.estimand != "QTE":
                continue
            pushed[block.rows] = self._recipe.density is None
            for side, arm in enumerate(self._estimator.pair(block)):
                spread = spreads[block.rows, side]
                if self._recipe.density:
                    spread /= self._recipe.density(arm, arm.quantiles.values)
                else:
                    spread[:] = self._at_level(arm, spread)
                    lumpy[block.rows] |= lumpy_levels(arm, spread)
        df = np.inf if self._clusters is None else float(self._clusters.max())
        return Errors(spreads, pushed, lumpy, df, self)

    def _at_level(self, arm: ArmEstimate, spread: Array) -> Array:
        """Carry a CDF's error from the nearest support value to the level itself.

        A probability near 0 or 1 has a small error only because it is there. As in Wilson's
        interval, the variance is taken to grow with p(1 - p).
        """
        levels = arm.request.quantiles
        nearest = arm.curve.at(self._quantile_places(arm))
        growth = np.maximum(levels * (1 - levels) / np.maximum(nearest * (1 - nearest), 1e-12), 1)
        binomial = binomial_spreads(arm)
        grown = np.minimum(spread * np.sqrt(growth), spread + binomial)
        return np.where(spread > 0, grown, binomial)

    def _quantile_places(self, arm: ArmEstimate) -> Array:
        if self._recipe.density:
            return arm.curve.index(np.asarray(arm.quantiles.centres))
        return nearest_inner(arm.curve, np.asarray(arm.quantiles.centres))

    def _influence(self, estimand: str, arm: ArmEstimate, other: ArmEstimate) -> Influence:
        fitted = self._recipe.fitted
        if estimand == "QTE":
            return PointInfluence(arm, self._quantile_places(arm), fitted)
        if estimand == "PTE":
            return PointInfluence(arm, arm.curve.place(arm.request.thresholds), fitted)
        if estimand == "ATE":
            return influence_on_mean(arm, fitted)
        return influence_on_score(arm, other.curve.mid_cdf(), fitted)

    def _covariance(self, blocks: Sequence[Block]) -> Array:
        influences, order, start = [], [], 0
        for block in blocks:
            pair, count = self._estimator.pair(block), len(block.levels)
            influences += [self._influence(block.estimand, *arms) for arms in (pair, pair[::-1])]
            order.append(start + np.arange(2 * count).reshape(2, -1).T.ravel())
            start += 2 * count
        matrix = covariance(influences, len(self._estimator.models.sample.codes), self._clusters)
        return matrix[np.ix_(np.concatenate(order), np.concatenate(order))]

    def of(self, blocks: Sequence[Block]) -> Array:
        if len(blocks) == 1:
            return self._within[blocks[0].rows.start]
        if self._whole:
            return self._whole.of(blocks)
        matrix, start = correlation_of(self._covariance(blocks)), 0
        for block in blocks:
            end = start + 2 * len(block.levels)
            matrix[start:end, start:end], start = self._within[block.rows.start], end
        if np.array_equal(positions(blocks), np.arange(self._estimator.request.size)):
            self._whole = StoredCorrelations(matrix)
        return matrix

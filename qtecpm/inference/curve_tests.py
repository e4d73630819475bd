"""Tests over all quantile levels at once. Each rejects on the most extreme of its comparisons."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np

from qtecpm.effects.request import Block
from qtecpm.inference.bands import Family, family_of, largest_difference, normal_draws
from qtecpm.inference.base import Inference
from qtecpm.inference.sandwich import positions
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.student import critical_value, two_sided_p

# Intervals are read at these normal critical values, the last of which caps the statistic.
_RADII = np.linspace(0, 7, 141)
_MOST_SIMULATED_PAIRS = 20_000


@dataclass(frozen=True)
class CurveTest:
    """The result of a test over all fitted quantile levels.

    Attributes
    ----------
    null : str
        The hypothesis.
    statistic : float
        The most extreme comparison, as a normal deviate of at most 7.
    pvalue : float
        It allows for all the comparisons.
    comparisons : int
        How many there were.
    capped : bool
        Whether the statistic is beyond 7, where intervals cannot resolve it. ``statistic`` is
        then a lower bound and ``pvalue`` an upper bound, and they print so.
    """

    null: str
    statistic: float
    pvalue: float
    comparisons: int

    @property
    def capped(self) -> bool:
        return bool(self.statistic >= _RADII[-1])

    def __repr__(self) -> str:
        figures = f"= {self.statistic:.2f}, p = {self.pvalue:.3g}"
        if self.capped:
            # Rounded up, so that the printed figure is still a bound.
            most = Context(prec=2, rounding=ROUND_CEILING).create_decimal(self.pvalue)
            figures = f"> {self.statistic:g}, p < {most:g}"
        return f"H0: {self.null}. Largest |z| of {self.comparisons} {figures}"


def _result(null: str, statistic: float, family: Family, comparisons: int) -> CurveTest:
    statistic = min(abs(statistic), float(_RADII[-1]))
    return CurveTest(null, statistic, float(family.adjust(two_sided_p(statistic))), comparisons)


def all_zero(null: str, inference: Inference, blocks: Sequence[Block]) -> CurveTest:
    """Rejects when a simultaneous band over the blocks excludes zero somewhere."""
    pvalues = inference.pvalues[positions(blocks)]
    statistic = float(critical_value(pvalues.min()))
    return _result(null, statistic, family_of(inference, blocks), len(pvalues))


def all_equal(null: str, inference: Inference, blocks: Sequence[Block], pairs: Array) -> CurveTest:
    """Tests that the two effects of each pair are equal. Pairs index the blocks' effects.

    A difference is set against the sides of the two intervals that face each other (the method
    of variance estimates recovery), which respects their skew.
    """
    rows = positions(blocks)
    effects, bse, lumpy = (
        inference.estimates.effects[rows],
        inference.bse[rows],
        inference.lumpy[rows],
    )
    limits = [inference.limits(block, two_sided_p(_RADII[1:])) for block in blocks]
    down = effects[:, None] - np.vstack([lower for lower, _ in limits])
    up = np.vstack([upper for _, upper in limits]) - effects[:, None]

    correlation = inference.correlation(blocks)
    pairs = np.where((effects[pairs[:, 0]] >= effects[pairs[:, 1]])[:, None], pairs, pairs[:, ::-1])
    high, low = pairs.T
    stepped = lumpy[high] | lumpy[low]
    # Two quantiles on the same step can jump by different amounts, so errors need not cancel.
    rho = np.where(stepped, np.minimum(correlation[high, low], 0), correlation[high, low])
    gap = effects[high] - effects[low]

    def spread(first: Array, second: Array) -> Array:
        return np.sqrt((first - second) ** 2 + 2 * (1 - rho) * first * second)

    statistic, previous = np.zeros(len(pairs)), np.zeros(len(pairs))
    apart = gap > 0
    for column, radius in enumerate(_RADII[1:]):
        reach = spread(down[high, column], up[low, column]) * (1 + 1e-9)
        met = apart & (reach >= gap)
        statistic[met] = radius - _RADII[1] * (reach - gap)[met] / (reach - previous)[met]
        apart, previous = apart & ~met, reach
    statistic[apart] = _RADII[-1]

    sd = spread(bse[high], bse[low])
    count = int((sd > 0).sum()) + len(correlation) - len(rows)
    family = Family(count)
    if 1 < count <= _MOST_SIMULATED_PAIRS:
        draws, smooth = normal_draws(correlation), ~stepped & (sd > 0)
        largest = largest_difference(draws, pairs[smooth], bse, sd[smooth])
        beside_steps = np.unique(pairs[stepped])
        alone = [*beside_steps[bse[beside_steps] > 0], *range(len(rows), len(draws))]
        family = Family(count, np.maximum(largest, np.abs(draws[alone]).max(axis=0, initial=0)))
    return _result(null, float(statistic.max()), family, len(pairs))

"""One end of the effects' bounds and of their intervals, for one data set or for imputations."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.combinations import of_estimand, of_outcome, require_compatible
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.options import FitOptions
from qtecpm.data.outcome import starts_of_ties
from qtecpm.imputation.analyses import ImputedData
from qtecpm.imputation.pool import Pool
from qtecpm.inference.base import Inference
from qtecpm.numerics.arrays import Array
from qtecpm.sensitivity.confounded import BoundQuery, Confounded, is_lower_end
from qtecpm.sensitivity.tails import Tails

# Each query holds two curves until all imputations are in.
_QUERIES_A_PASS = 32


class End(NamedTuple):
    """For a query's effects: their bounds, the outer limits, and which are lower ones."""

    bounds: Array
    limits: Array
    is_lower: Array


def _read(inference: Inference, query: BoundQuery, tails: Tails, alpha: float) -> End:
    """A quantile that runs out of data leaves its effect unbounded."""
    estimates = inference.estimates
    is_lower, bounds = is_lower_end(estimates, query.downward), estimates.effects.copy()
    limits = np.empty(len(bounds))
    unbounded = estimates.scale.from_link_scale(np.array(-np.inf if query.downward else np.inf))
    for comparison in estimates.comparisons:
        rows, levels = comparison.rows, comparison.levels
        lower, upper = inference.limits(comparison, np.array([alpha]))
        limits[rows] = np.where(is_lower[rows], lower[:, 0], upper[:, 0])
        for side in (0, 1) if comparison.estimand.is_quantile else ():
            values = estimates.arm_values[rows, side]
            bounds[rows][tails.run_out(query, side, levels, values, least_rows=1)] = unbounded
            _, lower, upper = inference.arm_intervals(comparison, side, alpha)
            values = lower if query.downward != bool(side) else upper
            # With fewer rows expected, the chance that none lies beyond is over alpha / 2.
            limits[rows][tails.run_out(query, side, levels, values, -np.log(alpha / 2))] = unbounded
    return End(bounds, limits, is_lower)


def require_theory(table: EffectTable) -> None:
    """Refuse the analyses for which the bounds are not known."""
    request = table.request
    require_compatible(
        sensitivity=True,
        survival=request.is_censored,
        doses=request.has_dose,
        instrument=request.has_instrument,
        along=bool(table.facts.along),
    )
    for estimand in table.estimands:
        require_compatible(
            **of_estimand(estimand, request.scale),
            beyond_limit=of_outcome(table.scale)["beyond_limit"],
            sensitivity=True,
            treatment=table.arms.name,
            arms=request.arm_count,
            target=request.target,
            method=request.method,
            outcome_model=table.facts.outcome_model,
        )


def _confounded(analysis: Analysis, options: FitOptions) -> Confounded:
    """Errors are the sandwich's whatever the fit's were, unless those left out the models."""
    require_theory(analysis.table)
    errors, sampling = options.errors, options.sampling.on(analysis.data)
    return Confounded(
        analysis.counterfactuals,
        sampling,
        errors.small_sample,
        errors.kind.through_models,
        analysis.splits,
    )


class Ends(ABC):
    """Answers queries of the effects in ``table``."""

    table: EffectTable

    @abstractmethod
    def at(self, queries: Sequence[BoundQuery], alpha: float) -> Iterator[End]:
        """In the order of the queries."""


class FittedEnds(Ends):
    """From the models of one analysis, with no refit."""

    def __init__(self, analysis: Analysis) -> None:
        self.table, self._tails = analysis.table, Tails.of(analysis)
        self._confounded = _confounded(analysis, analysis.options)

    def at(self, queries: Sequence[BoundQuery], alpha: float) -> Iterator[End]:
        for query in queries:
            yield _read(self._confounded.at(query), query, self._tails, alpha)


class PooledEnds(Ends):
    """Each end is pooled as an effect is. One pass over the imputations answers many queries."""

    def __init__(self, table: EffectTable, imputed: ImputedData, options: FitOptions) -> None:
        self.table, self._imputed, self._options = table, imputed, options

    def at(self, queries: Sequence[BoundQuery], alpha: float) -> Iterator[End]:
        for start in range(0, len(queries), _QUERIES_A_PASS):
            yield from self._one_pass(queries[start : start + _QUERIES_A_PASS], alpha)

    def _one_pass(self, queries: Sequence[BoundQuery], alpha: float) -> Iterator[End]:
        pools: dict[int, Pool] = {}

        def collect(analysis: Analysis) -> Tails:
            confounded = _confounded(analysis, self._options)
            for position, inference in enumerate(map(confounded.at, queries)):
                if position in pools:
                    pools[position].add(inference)
                else:
                    pools[position] = Pool(inference)
            return Tails.of(analysis)

        tails = Tails.pooled(list(self._imputed.each(self._options.without_errors(), collect)))
        for position, query in enumerate(queries):
            pooled, _ = pools.pop(position).pooled(starts_of_ties, self.table.residual_df, tuple)
            yield _read(pooled, query, tails, alpha)

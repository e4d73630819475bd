"""One end of the effects' bounds and of their intervals, for one data set or for imputations."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.imputed import ImputedData
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.sampling import code_sampling
from qtecpm.data.outcome import starts_of_ties
from qtecpm.inference.base import Inference
from qtecpm.inference.confounded import Confounded, Probe, is_lower_end
from qtecpm.inference.cov_types import COV_TYPES, ByInfluence
from qtecpm.inference.pool import Pool
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.numerics.arrays import Array

# An outermost value in this many of an arm's rows is where the outcome ends, not just the sample.
_REAL_END = 5
# Each probe holds two curves until all imputations are in.
_PROBES_A_PASS = 32


class End(NamedTuple):
    """For a probe's effects: their bounds, the outer limits, and which are lower ones."""

    bounds: Array
    limits: Array
    is_lower: Array


def _open_ends(analysis: Analysis) -> Array:
    """The least and the greatest value at which an arm's quantile is unknown beyond: (2, 2).

    Its rows are (treated, control). It is infinite on a side where nothing is unknown.
    """
    sample, scale, models = analysis.data.sample, analysis.table.scale, analysis.models
    ends = np.tile([-np.inf, np.inf], (2, 1))
    for side, arm in enumerate((1, 0)):
        if arm != analysis.table.request.target:
            model = models.outcomes[models.position_of(arm)]
            fitted = sample.codes[
                model.rows if isinstance(model, CPMOutcome) else slice(sample.recorded)
            ]
            is_real = [(fitted == code).sum() >= _REAL_END for code in fitted[[0, -1]]]
            ends[side] = np.where(is_real, ends[side], sample.support[fitted[[0, -1]]])
    if scale.lower_limit is not None:
        ends[:, 0] = np.maximum(ends[:, 0], scale.lower_limit)
    if scale.upper_limit is not None:
        ends[:, 1] = np.minimum(ends[:, 1], scale.upper_limit)
    return ends


def _read(inference: Inference, probe: Probe, open_ends: Array, alpha: float) -> End:
    """A quantile that runs into an open end leaves its effect unbounded."""
    estimates = inference.estimates
    is_lower, bounds = is_lower_end(estimates, probe.downward), estimates.effects.copy()
    limits, endless = np.empty(len(bounds)), estimates.scale.unlinked(np.array([np.inf, -np.inf]))

    def runs_out(values: Array, side: int) -> Array:
        is_lowered = probe.downward != bool(side)
        return values <= open_ends[side, 0] if is_lowered else values >= open_ends[side, 1]

    for comparison in estimates.comparisons:
        rows = comparison.rows
        lower, upper = inference.limits(comparison, np.array([alpha]))
        limits[rows] = np.where(is_lower[rows], lower[:, 0], upper[:, 0])
        for side in (0, 1) if comparison.estimand.is_quantile else ():
            bounds[rows][runs_out(estimates.arm_values[rows, side], side)] = endless[
                int(probe.downward)
            ]
            _, lower, upper = inference.arm_intervals(comparison, side, alpha)
            outer = lower if probe.downward != bool(side) else upper
            limits[rows][runs_out(outer, side)] = endless[int(probe.downward)]
    return End(bounds, limits, is_lower)


def _confounded(analysis: Analysis, options: FitOptions) -> Confounded:
    """Errors are the sandwich's whatever the fit's were, unless those left out the models."""
    kind, sampling = COV_TYPES[options.cov_type], code_sampling(analysis.data, analysis.options)
    through_models = not isinstance(kind, ByInfluence) or kind.through_models
    return Confounded(analysis.counterfactuals, sampling, options.small_sample, through_models)


class Ends(ABC):
    """Answers probes of the effects in ``table``."""

    table: EffectTable

    @abstractmethod
    def at(self, probes: Sequence[Probe], alpha: float) -> Iterator[End]:
        """In the order of the probes."""


class FittedEnds(Ends):
    """From the models of one analysis, with no refit."""

    def __init__(self, analysis: Analysis) -> None:
        self.table, self._open_ends = analysis.table, _open_ends(analysis)
        self._confounded = _confounded(analysis, analysis.options)

    def at(self, probes: Sequence[Probe], alpha: float) -> Iterator[End]:
        for probe in probes:
            yield _read(self._confounded.at(probe), probe, self._open_ends, alpha)


class PooledEnds(Ends):
    """Each end is pooled as an effect is. One pass over the imputations answers many probes."""

    def __init__(self, table: EffectTable, imputed: ImputedData, options: FitOptions) -> None:
        self.table, self._imputed, self._options = table, imputed, options

    def at(self, probes: Sequence[Probe], alpha: float) -> Iterator[End]:
        for start in range(0, len(probes), _PROBES_A_PASS):
            yield from self._one_pass(probes[start : start + _PROBES_A_PASS], alpha)

    def _one_pass(self, probes: Sequence[Probe], alpha: float) -> Iterator[End]:
        pools: dict[int, Pool] = {}

        def collect(analysis: Analysis) -> Array:
            confounded = _confounded(analysis, self._options)
            for position, inference in enumerate(map(confounded.at, probes)):
                if position in pools:
                    pools[position].add(inference)
                else:
                    pools[position] = Pool(inference)
            return _open_ends(analysis)

        plain = replace(self._options, cov_type="none", bootstrap=None)
        each = np.array(list(self._imputed.each(plain, collect)))
        open_ends = np.column_stack([each[..., 0].max(axis=0), each[..., 1].min(axis=0)])
        for position, probe in enumerate(probes):
            pooled, _ = pools.pop(position).pooled(starts_of_ties, self.table.residual_df, tuple)
            yield _read(pooled, probe, open_ends, alpha)

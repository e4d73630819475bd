"""What follows a pooled fit. Each step goes through the imputations again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

from qtecpm.analysis.analyse import Analysis, unheard
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.options import FitOptions, Profile
from qtecpm.argument_types import Label
from qtecpm.effects.estimands.base import Estimand
from qtecpm.imputation.analyses import ImputedData
from qtecpm.imputation.summaries import pool_baselines, pool_coefficients, pool_diagnostics
from qtecpm.imputation.table import analyse_imputed
from qtecpm.regression.results import RegressionResults
from qtecpm.report.coefficients import Coefficients
from qtecpm.report.diagnostics.covariates import Baseline, describe_baseline
from qtecpm.report.diagnostics.diagnose import (
    balance_frame,
    describe_subgroups,
    diagnose,
    first_stage_frame,
    subgroup_balance_frame,
)
from qtecpm.report.diagnostics.tables import Diagnostics
from qtecpm.results.post_estimation import PostEstimation
from qtecpm.results.working_models import observed_results, outcome_results, propensity_results
from qtecpm.sensitivity.benchmarks import benchmark_imputed
from qtecpm.sensitivity.ends import PooledEnds
from qtecpm.sensitivity.findings import FreshSensitivities, Sensitivities

_Part = TypeVar("_Part")


def _with_baselines(analysis: Analysis) -> tuple[Diagnostics, list[Baseline]]:
    baselines = [describe_baseline(analysis), *describe_subgroups(analysis)]
    return diagnose(analysis, baselines), baselines


class PooledPostEstimation(PostEstimation):
    """Working models are pooled by Rubin's rules, and the rest is averaged."""

    def __init__(self, table: EffectTable, imputed: ImputedData, options: FitOptions) -> None:
        super().__init__(table)
        self._data, self._options = imputed, options

    @property
    def _imputed(self) -> ImputedData:
        """The first step keeps the working models for the next. A fit alone holds none."""
        self._data.keep_models()
        return self._data

    def _each(self, read: Callable[[Analysis], _Part]) -> list[_Part]:
        return list(self._imputed.each(self._options.without_errors(), read))

    @cached_property
    def outcome_models(self) -> dict[Label, RegressionResults]:
        each = self._each(lambda x: {k: v._coefficients for k, v in outcome_results(x).items()})
        return {
            key: _pooled([models[key] for models in each])
            for key in each[0]
            if all(key in x for x in each)
        }

    @cached_property
    def propensity_model(self) -> RegressionResults | None:
        return None if self.table.facts.scores else self._pooled_model(propensity_results)

    @cached_property
    def observed_model(self) -> RegressionResults | None:
        return self._pooled_model(observed_results) if self.table.request.incomplete_arms else None

    def _pooled_model(
        self, fitted: Callable[[Analysis], RegressionResults | None]
    ) -> RegressionResults:
        each = self._each(lambda x: model._coefficients if (model := fitted(x)) else None)
        return _pooled([model for model in each if model])

    @cached_property
    def diagnostics(self) -> Diagnostics:
        each, baselines = zip(*self._each(_with_baselines), strict=True)
        overall, *subgroups = map(pool_baselines, zip(*baselines, strict=True))
        self._baseline = self._baseline or overall
        if self.table.facts.dose:
            return pool_diagnostics(each)
        # A covariate may be a flag in one imputation, or have a level more, so rows are matched.
        return replace(
            pool_diagnostics(each),
            first_stage=first_stage_frame(self.table),
            balance=balance_frame(overall, self.table.assigned.labels),
            subgroup_balance=subgroup_balance_frame(subgroups, self.table),
        )

    def _describe(self, columns: Sequence[str] | None, with_quartiles: bool) -> Baseline:
        describe = partial(describe_baseline, names=columns, with_quartiles=with_quartiles)
        return pool_baselines(self._each(describe))

    def _make_sensitivities(self) -> Sensitivities:
        ends = PooledEnds(self.table, self._imputed, self._options)
        return FreshSensitivities(ends, partial(benchmark_imputed, self._imputed, self._options))

    def _make_grid(self, estimand: Estimand) -> EffectTable:
        return analyse_imputed(self._imputed, self._options.for_grid(estimand), unheard)

    def _make_profile(self, profile: Profile) -> EffectTable:
        return analyse_imputed(self._imputed, self._options.for_profile(profile), unheard)


def _pooled(each: list[Coefficients]) -> RegressionResults:
    return RegressionResults(pool_coefficients(each))

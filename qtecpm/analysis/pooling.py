"""One table of effects from the analyses of all imputations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qtecpm import limits
from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.facts import AnalysisFacts
from qtecpm.analysis.imputed import ImputedData
from qtecpm.analysis.options import FitOptions
from qtecpm.analysis.remarks import IDENTICAL, said_once
from qtecpm.data.outcome import starts_of_ties
from qtecpm.errors import InputError
from qtecpm.inference.analytic import Analytic
from qtecpm.inference.arm_errors import ArmErrors, Correlations, StoredCorrelations
from qtecpm.inference.base import Inference
from qtecpm.inference.bootstrap import Bootstrap
from qtecpm.inference.pooled_errors import pool_errors, without_rows
from qtecpm.inference.pooled_estimates import CopyEstimates, MeanCurves, pool_estimates
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing


def rounded_mean(counts: Sequence[object]) -> Array:
    """The mean of some counts, as whole numbers with the nearest total along the last axis."""
    totals = np.round(np.cumsum(np.mean(np.array(counts, dtype=float), axis=0), axis=-1))
    return np.diff(totals, prepend=0).astype(int)


def _pooled_facts(
    each: Sequence[AnalysisFacts], notes: list[str], problems: list[str]
) -> AnalysisFacts:
    first = each[0]
    if any(
        (x.arm_sizes, x.subgroup_sizes) != (first.arm_sizes, first.subgroup_sizes) for x in each
    ):
        notes = [*notes, "The sizes of arms and subgroups are means over the imputations."]
    return replace(
        first,
        imputations=len(each),
        arm_sizes=rounded_mean([x.arm_sizes for x in each]).tolist(),
        subgroup_sizes=rounded_mean([x.subgroup_sizes for x in each]).tolist(),
        missing_outcomes=rounded_mean([x.missing_outcomes for x in each]).tolist(),
        clipped=rounded_mean([[x.clipped] for x in each]).item(),
        notes=[*notes, *said_once([x.notes for x in each])],
        problems=[*problems, *said_once([x.problems for x in each])],
    )


class _Collected:
    """What is kept of the imputations' tables. None of it has a row for each row of the data."""

    def __init__(self, first: EffectTable) -> None:
        self.curves, self.are_identical = MeanCurves(first.estimates), True
        self.estimates: list[CopyEstimates] = []
        self.errors: list[ArmErrors] = []
        self.facts: list[AnalysisFacts] = []
        is_light = isinstance(first.inference, Bootstrap)
        self.first = first if is_light else replace(first, inference=Inference(first.estimates))

    def add(self, table: EffectTable) -> None:
        estimates, first = table.estimates, self.first.estimates
        if self.facts:
            self.curves.add(estimates)
            self.are_identical &= np.array_equal(estimates.support, first.support) and (
                np.array_equal(estimates.cdfs, first.cdfs)
            )
        if self.curves.cdfs.size > limits.CURVE_CELLS:
            raise InputError(
                f"The imputations' outcomes make curves of over {limits.CURVE_CELLS:,} values in "
                "all. Use fewer subgroups, or round the outcome."
            )
        self.estimates.append(CopyEstimates.of(estimates))
        self.facts.append(table.facts)
        if errors := table.inference.errors:
            self.errors.append(without_rows(errors, estimates.comparisons))


def _collect(imputed: ImputedData, options: FitOptions) -> _Collected:
    if options.bootstrap:
        options = replace(options, bootstrap=replace(options.bootstrap, for_pooling=True))
    collected = None
    for table in imputed.each(options, lambda analysis: analysis.table):
        collected = collected or _Collected(table)
        collected.add(table)
        # A table holds on to its imputation's designs.
        del table
    assert collected is not None
    return collected


def _whole_correlations(analysis: Analysis) -> Correlations:
    errors = analysis.table.inference.errors
    assert errors is not None
    return StoredCorrelations(errors.correlations.of(analysis.table.estimates.comparisons))


def _refit(imputed: ImputedData, options: FitOptions) -> Iterator[Correlations]:
    return imputed.each(options, _whole_correlations)


def analyse_imputed(
    imputed: ImputedData, options: FitOptions, warn: Callable[[str], None]
) -> EffectTable:
    """Analyse each imputation, average the curves and estimates, and apply Rubin's rules."""
    collected = _collect(imputed, options)
    first, curves = collected.first, collected.curves
    curves.finish(starts_of_ties(curves.support))
    pooled = pool_estimates(first.estimates, collected.estimates, curves)

    if collected.are_identical and isinstance(first.inference, Bootstrap):
        inference: Inference = first.inference
    elif collected.errors:
        residual_df = sum(first.facts.arm_sizes) - first.request.arm_count
        errors = pool_errors(
            pooled, collected.errors, residual_df, partial(_refit, imputed, options)
        )
        inference = Analytic(pooled.estimates, errors)
    else:
        inference = Inference(pooled.estimates)

    notes = []
    as_risks = pooled.estimates.scale.is_ratio & ~pooled.on_link & ~pooled.estimates.at_end
    if as_risks.any():
        effects = listing(np.array(first.labels())[as_risks], quote=False)
        notes.append(
            f"In {effects}, a risk is 0 or 1 in some imputation. There the arms' risks are pooled, "
            "and not the logarithm of their ratio."
        )
    facts = _pooled_facts(collected.facts, notes, [IDENTICAL] if collected.are_identical else [])
    for message in facts.problems:
        warn(message)
    scale = replace(first.scale, values=curves.support)
    return replace(first, facts=facts, scale=scale, inference=inference)

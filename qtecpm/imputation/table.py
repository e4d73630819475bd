"""One table of effects from the analyses of all imputations."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.effect_table import EffectTable
from qtecpm.analysis.facts import AnalysisFacts
from qtecpm.analysis.follow_up import FollowUp
from qtecpm.analysis.instrument import FirstStage
from qtecpm.analysis.options import FitOptions
from qtecpm.data.outcome import starts_of_ties
from qtecpm.imputation.analyses import ImputedData
from qtecpm.imputation.messages import IDENTICAL, said_once
from qtecpm.imputation.pool import Pool
from qtecpm.inference.arm_errors import Correlations, StoredCorrelations
from qtecpm.inference.base import Inference
from qtecpm.numerics.arrays import Array
from qtecpm.phrases import listing


def rounded_mean(counts: Sequence[object]) -> Array:
    """The mean of some counts, as whole numbers with the nearest total along the last axis."""
    totals = np.round(np.cumsum(np.mean(np.array(counts, dtype=float), axis=0), axis=-1))
    return np.diff(totals, prepend=0).astype(int)


def _pooled_follow_up(each: Sequence[FollowUp]) -> FollowUp | None:
    """Counts are means. Imputed times could give other ticks, whose counts are then left out."""
    if not each:
        return None
    at_risk = [x.at_risk for x in each if x.ticks == each[0].ticks]
    return replace(
        each[0],
        endings=rounded_mean([x.endings for x in each]).tolist(),
        median=float(np.median([x.median for x in each])),
        last_times=np.min([x.last_times for x in each], axis=0).tolist(),
        at_risk=np.round(np.mean(at_risk, axis=0)).astype(int).tolist(),
    )


def _pooled_first_stage(each: Sequence[FirstStage]) -> FirstStage | None:
    """By Rubin's rules."""
    if not each:
        return None
    changes, errors = np.array([x.changes for x in each]), np.array([x.errors for x in each])
    variances = (errors**2).mean(axis=0) + (1 + 1 / len(each)) * changes.var(axis=0, ddof=1)
    return replace(
        each[0], changes=changes.mean(axis=0).tolist(), errors=np.sqrt(variances).tolist()
    )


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
        balanced=first.balanced
        and replace(
            first.balanced,
            sizes=rounded_mean([x.balanced.sizes for x in each if x.balanced]).tolist(),
        ),
        first_stage=_pooled_first_stage([x.first_stage for x in each if x.first_stage]),
        clipped=rounded_mean([[x.clipped] for x in each]).item(),
        follow_up=_pooled_follow_up([x.follow_up for x in each if x.follow_up]),
        events=first.events
        and [
            np.round(np.mean(own, axis=0)).astype(int).tolist()
            for own in zip(*(x.events or [] for x in each), strict=True)
        ],
        notes=[*notes, *said_once([x.notes for x in each])],
        problems=[*problems, *said_once([x.problems for x in each])],
    )


def _collect(
    imputed: ImputedData, options: FitOptions
) -> tuple[EffectTable, Pool, list[AnalysisFacts]]:
    """The first imputation's table without its errors, and what is pooled of all."""
    options = replace(options, errors=options.errors.for_pooling())
    tables = imputed.each(options, lambda analysis: analysis.table)
    first = next(tables)
    pool, facts = Pool(first.inference), [first.facts]
    # A table's errors hold on to its designs, which must go before the next are made.
    first = replace(first, inference=Inference(first.estimates))
    for table in tables:
        pool.add(table.inference)
        facts.append(table.facts)
        del table
    return first, pool, facts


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
    first, pool, each_facts = _collect(imputed, options)
    refit = partial(_refit, imputed, options)
    inference, as_risks = pool.pooled(starts_of_ties, first.residual_df, refit)
    notes = []
    if as_risks.any():
        effects = listing(np.array(first.labels())[as_risks], quote=False)
        notes.append(
            f"In {effects}, a risk is 0 or 1 in some imputation. There the arms' risks are pooled, "
            "and not the logarithm of their ratio."
        )
    facts = _pooled_facts(
        each_facts, notes, [IDENTICAL] if pool.are_identical else imputed.warnings
    )
    for message in facts.problems:
        warn(message)
    scale = replace(first.scale, values=inference.estimates.support)
    return replace(first, facts=facts, scale=scale, inference=inference)

"""The learners' predictions, as further columns of the working models.

A column is left out if its slope would be negative. Where a learner only repeats the formula, the
two differ by the held-out rows' own residuals, reversed. A negative slope would read those back,
and so undo the cross-fitting.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from qtecpm.analysis.coded_data import CodedData
from qtecpm.effects.counterfactuals import Counterfactuals, estimate_counterfactuals
from qtecpm.effects.estimates import Estimates, estimate_effects
from qtecpm.errors import InputError
from qtecpm.formula.design.matrix import Design
from qtecpm.inference.repeated_splits import Splits
from qtecpm.learners.base import Learners, names_of
from qtecpm.learners.crossfit import LearningRows, OutOfFold, cross_fit
from qtecpm.learners.features import feature_frame, feature_widths
from qtecpm.learners.folds import require_enough
from qtecpm.learners.sizes import require_room
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.logistic import Logistic
from qtecpm.nuisance.sample import ArmDesign
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array
from qtecpm.numerics.design_matrix import with_columns
from qtecpm.ordinal.links import LINKS

# How the name of a learner's column starts.
LEARNER = "learner"


def normal_scores(data: CodedData) -> Array:
    """Those of the outcome's mid-ranks in the data's order, and NaN where it is missing."""
    sample, scores = data.sample, np.full(len(data.order), np.nan)
    by_value = special.ndtri((np.cumsum(sample.ties) - sample.ties / 2) / sample.recorded)
    scores[data.order[: sample.recorded]] = by_value[sample.codes[: sample.recorded]]
    return scores


def train(data: CodedData, learners: Learners, sorted_clusters: Array | None) -> OutOfFold:
    """Both kinds of learner get the variables of both formulas."""
    covariates = data.covariates([*data.outcome_designs, data.propensity_design])
    if not covariates:
        raise InputError("learner needs covariates, but the formulas have none. Name them there.")
    clusters = None if sorted_clusters is None else sorted_clusters[np.argsort(data.order)]
    require_enough(data.arms, data.arm_codes, data.rows.recorded, clusters, learners.folds)
    require_room(learners, feature_widths(covariates), len(data.order), data.sample.arm_count)
    features = feature_frame(covariates, data.arms, len(data.order))
    rows = LearningRows(features, data.arm_codes, normal_scores(data), data.rows.weights, clusters)
    return cross_fit(learners, rows)


def outcome_names(data: CodedData) -> list[str]:
    """The names of the outcome learners' columns."""
    learners = data.specification.learners
    return [f"{LEARNER}({name})" for name in names_of(learners.outcome if learners else [])]


def propensity_names(data: CodedData) -> list[str]:
    """Those of the propensity's, which with several arms have one for each but the control."""
    learners, count = data.specification.learners, data.sample.arm_count
    arms = [f": {data.arms.named(arm)}" for arm in range(1, count)] if count > 2 else [""]
    names = names_of(learners.propensity if learners else [])
    return [f"{LEARNER}({name}{arm})" for name in names for arm in arms]


def _without_negative(count: int, slopes_of: Callable[[list[int]], Array]) -> list[int]:
    """Leave out the column with the most negative slope, until none is left that has one."""
    kept = list(range(count))
    while kept and (slopes := slopes_of(kept)).min() < 0:
        del kept[slopes.argmin()]
    return kept


def _outcome_design(data: CodedData, position: int, found: Array) -> tuple[Design, ArmDesign]:
    """One outcome model's design in the data's order, and sorted. ``found`` is (learners, A, n)."""
    sample, design, names = data.sample, data.outcome_designs[position], outcome_names(data)

    def extended(kept: list[int]) -> ArmDesign:
        as_if = sample.outcome_designs[position].as_if.items()
        return ArmDesign({a: with_columns(x, found[kept, a][:, data.order].T) for a, x in as_if})

    def slopes_of(kept: list[int]) -> Array:
        # The CPM judges for every kind of outcome model, so that only ranks matter.
        model = CPMOutcome(sample, extended(kept), LINKS[data.specification.link], None)
        return model.fit.slopes[-len(kept) :]

    kept = _without_negative(len(names), slopes_of)
    arms = data.arm_codes if data.specification.pooled else position
    columns = found[kept][:, arms, np.arange(design.rows)].T
    return design.with_cross_fitted([names[i] for i in kept], columns), extended(kept)


def _propensity_design(data: CodedData, found: Array) -> Design:
    """``found`` is (learners, A - 1, n). A column is judged by its slope in its own arm's odds."""
    design, names, sample = data.propensity_design, propensity_names(data), data.sample
    columns = found.reshape(len(names), design.rows).T

    def slopes_of(kept: list[int]) -> Array:
        x = with_columns(sample.propensity_design, columns[data.order][:, kept])
        slopes = Logistic(x, sample.arms, sample.weights, design.has_intercept, None).by_column()
        return slopes[np.array(kept) % len(slopes), np.arange(-len(kept), 0)]

    kept = _without_negative(len(names), slopes_of)
    return design.with_cross_fitted([names[i] for i in kept], columns[:, kept])


def with_predictions(data: CodedData, found: OutOfFold, splits: slice = slice(None)) -> CodedData:
    """The data with a column for each learner: its mean prediction over some splits."""
    outcome, positions = found.outcome[splits].mean(axis=0), range(len(data.outcome_designs))
    designs, as_sorted = zip(*(_outcome_design(data, i, outcome) for i in positions), strict=True)
    propensity = _propensity_design(data, found.propensity[splits].mean(axis=0))
    sample = replace(
        data.sample, outcome_designs=[*as_sorted], propensity_design=propensity.sort(data.order)
    )
    return replace(data, propensity_design=propensity, outcome_designs=[*designs], sample=sample)


def split_deviations(
    plain: CodedData, found: OutOfFold | None, fitted: Counterfactuals, estimates: Estimates
) -> Splits | None:
    """Estimate the effects again from each split alone, if there are several."""
    if found is None or len(found.outcome) == 1:
        return None
    each, request = [], fitted.request
    for split in range(len(found.outcome)):
        sample = with_predictions(plain, found, slice(split, split + 1)).sample
        models = WorkingModels(sample, fitted.models.kind, fitted.models.link)
        models.fit_outcome_models(request.modelled_arms)
        each.append(estimate_effects(estimate_counterfactuals(models, request, fitted.groups)))
    return Splits.of(estimates, each)

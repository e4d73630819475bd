"""The learners' predictions, as further columns of the working models."""

from dataclasses import replace

import numpy as np
from scipy import special

from qtecpm.analysis.coded_data import CodedData
from qtecpm.effects.counterfactuals import Counterfactuals, estimate_counterfactuals
from qtecpm.effects.estimates import Estimates, estimate_effects
from qtecpm.errors import InputError
from qtecpm.inference.splits import Splits
from qtecpm.learners.base import Learners, names_of
from qtecpm.learners.crossfit import LearningRows, OutOfFold, cross_fit
from qtecpm.learners.features import feature_frame
from qtecpm.learners.folds import require_enough
from qtecpm.nuisance.sample import ArmDesign
from qtecpm.nuisance.working import WorkingModels
from qtecpm.numerics.arrays import Array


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
    features = feature_frame(covariates, data.arms, len(data.order))
    rows = LearningRows(features, data.arm_codes, normal_scores(data), data.rows.weights, clusters)
    return cross_fit(learners, rows)


def with_predictions(data: CodedData, found: OutOfFold, splits: slice = slice(None)) -> CodedData:
    """The data with a column for each learner: its mean prediction over some splits."""
    learners, sample = data.specification.learners, data.sample
    assert learners is not None
    outcome, propensity = found.outcome[splits].mean(axis=0), found.propensity[splits].mean(axis=0)

    names = [f"learner({name})" for name in names_of(learners.outcome)]
    designs, sorted_designs = [], []
    for position, (design, as_sorted) in enumerate(
        zip(data.outcome_designs, sample.outcome_designs, strict=True)
    ):
        arms = data.arm_codes if data.specification.pooled else position
        designs.append(design.with_learnt(names, outcome[:, arms, np.arange(design.rows)].T))
        as_if = {
            arm: np.hstack([x, outcome[:, arm, data.order].T]) for arm, x in as_sorted.as_if.items()
        }
        sorted_designs.append(ArmDesign(as_if))

    others = [f": {data.arms.named(arm)}" for arm in range(1, sample.arm_count)]
    names = [
        f"learner({name}{other if len(others) > 1 else ''})"
        for name in names_of(learners.propensity)
        for other in others
    ]
    log_odds = propensity.reshape(len(names), len(data.order)).T
    sample = replace(
        sample,
        outcome_designs=sorted_designs,
        propensity_design=np.hstack([sample.propensity_design, log_odds[data.order]]),
    )
    return replace(
        data,
        propensity_design=data.propensity_design.with_learnt(names, log_odds),
        outcome_designs=designs,
        sample=sample,
    )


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
        each.append(estimate_effects(estimate_counterfactuals(models, request, fitted.subgroups)))
    return Splits.of(estimates, each)

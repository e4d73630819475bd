"""How well each learner predicts out of fold, and how much its working model uses it."""

from collections.abc import Iterator

import numpy as np

from qtecpm.analysis.analyse import Analysis
from qtecpm.analysis.learnt import normal_scores
from qtecpm.nuisance.cpm import CPMOutcome
from qtecpm.nuisance.protocol import Comparator, OutcomeModel
from qtecpm.numerics.arrays import Array, ratio


def _slopes(model: OutcomeModel, names: list[str]) -> Array:
    """One for each column. Quantile regressions have no one slope."""
    if isinstance(model, CPMOutcome):
        return model.fit.slopes
    assert isinstance(model, Comparator)
    found = model.parameters(names, robust=False)
    by_name = dict(zip(found.names, found.values, strict=True))
    return np.array([by_name.get(name, np.nan) for name in names])


def _explained(weights: Array, losses: Array, without_learner: Array) -> float:
    return float(1 - ratio(weights @ losses, weights @ without_learner))


def learner_rows(analysis: Analysis) -> Iterator[tuple[str, list[float]]]:
    """A label, the fit and the slope, for the models that the estimates use."""
    data, models, request = analysis.data, analysis.models, analysis.table.request
    sample, (of_outcome, of_propensity) = data.sample, analysis.table.facts.learners
    for position in (
        sorted(set(map(models.position_of, request.modelled_arms))) if of_outcome else ()
    ):
        rows, x = sample.fitted_rows(sample.outcome_designs[position])
        y, weights = normal_scores(data)[data.order][rows], sample.weights[rows]
        slopes = _slopes(models.outcomes[position], data.outcome_designs[position].names)
        spread = (y - np.average(y, weights=weights)) ** 2
        title = data.model_title(position).removeprefix("the ")
        for column, name in enumerate(of_outcome, -len(of_outcome)):
            yield (
                f"{name} | {title}",
                [_explained(weights, (y - x[:, column]) ** 2, spread), slopes[column]],
            )

    fit, others = models.propensity, range(1, sample.arm_count)
    slopes = fit.coefficients[:, fit.slopes] @ fit.basis.transform.T
    pairs = [(name, arm) for name in of_propensity for arm in others]
    for column, (name, arm) in enumerate(pairs, -len(pairs)):
        rows = np.flatnonzero(np.isin(sample.arms, (0, arm)))
        signs, weights = np.where(sample.arms[rows] == arm, 1, -1), sample.weights[rows]
        overall = np.log(weights[signs > 0].sum() / weights[signs < 0].sum())
        own, null = (
            np.logaddexp(0, -signs * x) for x in (sample.propensity_design[rows, column], overall)
        )
        title = "propensity" if len(others) == 1 else f"propensity of {data.arms.named(arm)}"
        yield f"{name} | {title}", [_explained(weights, own, null), slopes[arm - 1, column]]
